# The IVE on generated density cubes. For your own cubes and profiles, pass --data.path halos.h5.
model:
  class_path: lightning_gmmmi.models.IVE
  init_args:
    n_latents: 3
    beta: 0.004
    warmup_steps: 500
data:
  class_path: lightning_gmmmi.datasets.HaloDataModule
  init_args:
    n_halos: 10000
    batch_size: 32
mi:
  encode: encoder
  every_n_epochs: 2
trainer:
  max_epochs: 12
  default_root_dir: logs/halos
  callbacks:
    - class_path: lightning_gmmmi.MIByRadius
