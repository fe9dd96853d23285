# A 1-D β-VAE with 128 latents, of which the six most informative are analysed.
# Pass --data.inputs spectra.npy --data.factors labels.csv.
model:
  class_path: lightning_gmmmi.models.SpectraVAE
  init_args:
    n_latents: 128
    beta: 0.5
    warmup_steps: 500
data:
  class_path: lightning_gmmmi.datasets.ArrayDataModule
  init_args:
    normalize: true
    clip_sigma: 5.0
    batch_size: 32
    val_fraction: 0.15
    test_fraction: 0.25
mi:
  encode: encoder
  top_k: 6
trainer:
  max_epochs: 200
  check_val_every_n_epoch: 25
  gradient_clip_val: 100.0
  default_root_dir: logs/spectra
