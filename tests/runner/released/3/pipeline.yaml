# What version 3 changes or adds, with as many defaults as it allows.
version: 3
input: {path: input.png, range: content}
output: out/{stem}.png
golden: golden.png
stages:
  - {stage: inpaint, holes: outliers}
  - {stage: denoise, noise: camera.noise.yaml, strength: 0.5, colour_strength: 1}
  - {stage: remove_veil}
  - {stage: convert_colour, to: luma}
  - {stage: denoise, model: grey.model.npz}
  - {stage: denoise}
  - {stage: lift_tones}
  - {stage: map_colour}
