# The IVE with a dense encoder, on profiles alone. It is set for the paper's 4,332 real profiles,
# which are stored as (bins, halos).
model:
  class_path: lightning_gmmmi.models.IVE
  init_args:
    n_latents: 3
    beta: 0.002
    warmup_steps: 1000
data:
  class_path: lightning_gmmmi.datasets.HaloDataModule
  init_args:
    path: halo_log_density.npy
    bins_first: true
    test_fraction: 0.25
mi:
  encode: encoder
trainer:
  max_epochs: 150
  check_val_every_n_epoch: 25
  default_root_dir: logs/halo_profiles
  callbacks:
    - class_path: lightning_gmmmi.MIByRadius
