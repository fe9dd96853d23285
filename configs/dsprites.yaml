# A β-VAE on dSprites. Pass the file with --data.path.
model:
  class_path: lightning_gmmmi.models.BetaVAE
  init_args:
    n_latents: 10
    width: 16
    likelihood: bernoulli
    beta: 4.0
data:
  class_path: lightning_gmmmi.datasets.DSpritesDataModule
  init_args:
    max_train_rows: 64000
    max_held_out_rows: 10000
mi:
  encode: encoder
trainer:
  max_epochs: 8
  default_root_dir: logs/dsprites
  callbacks:
    - class_path: lightning_gmmmi.LatentTraversals
