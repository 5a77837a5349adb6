version: 3
description: Crisp local contrast for photos, with the hue kept and skies left smooth.
input:
  range: content # also suits dark, 12-bit and HDR pictures
stages:
  - stage: convert_colour
    to: luma
  # Take off the grain first, so that it is not amplified.
  - stage: presmooth
    sigma: 0.3
  - stage: diffuse
    time: 1
    contrast: 1.5
    sigma: 0.5
    diffusivity: exponential
  - stage: enhance_contrast
    strength: 0.3 # how far tones may move
    radius: 60 # the size of the surroundings, in pixels
    max_gain: 1.8 # fine detail grows by at most this factor
  - stage: map_colour
