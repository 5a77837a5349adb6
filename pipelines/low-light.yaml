version: 3
description: Clean and brighten a dark, noisy photo, with the hue kept.
stages:
  - stage: denoise
    strength: 1.2 # what noise is left will be amplified
  - stage: remove_veil # finds the black level, and trusts colour only well above it
  - stage: convert_colour
    to: luma
  - stage: lift_tones
    gain: auto # a run prints the value that it found
  - stage: enhance_contrast
    strength: 0.25
    radius: 80 # the size of the surroundings, in pixels
    max_gain: 1.4 # fine detail grows by at most this factor
  - stage: map_colour
    blend: 0.85 # colours grow nearly as much as the brightness
