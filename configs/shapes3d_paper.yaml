# The paper's setting: the real 3dshapes.h5, 64 x 64, 6 latents, and 10% (48,000 rows) held out.
# The paper gives neither its β nor its training length, so those are common choices.
model:
  class_path: lightning_gmmmi.models.BetaVAE
  init_args:
    n_latents: 6
    width: 32
    beta: 8.0
    learning_rate: 5.0e-4
data:
  class_path: lightning_gmmmi.datasets.Shapes3DDataModule
  init_args:
    path: 3dshapes.h5
    image_size: 64
mi:
  encode: encoder
  max_samples: 48000
trainer:
  max_epochs: 30
  default_root_dir: logs/shapes3d_paper
  callbacks:
    - class_path: lightning_gmmmi.LatentTraversals
