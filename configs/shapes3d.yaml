# A small β-VAE on generated scenes with the factors of 3D Shapes. A few minutes on 2 cores.
spare_cores: 1
model:
  class_path: lightning_gmmmi.models.BetaVAE
  init_args:
    n_latents: 8
    width: 16
    initial_beta: 10.0
    beta: 1.5
    warmup_steps: 4800
data:
  class_path: lightning_gmmmi.datasets.Shapes3DDataModule
  init_args:
    image_size: 32
    max_train_rows: 48000
    max_held_out_rows: 3000
mi:
  encode: encoder
  examples: true
  every_n_epochs: 2
trainer:
  max_epochs: 9
  default_root_dir: logs/shapes3d
  callbacks:
    - class_path: lightning_gmmmi.LatentTraversals
