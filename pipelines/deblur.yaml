version: 4
description: Undo the softness of a lens or a slight defocus in a photo. A sharp one stays as it is.
stages:
  - stage: deblur
    blur: auto # or a Gaussian's sigma in pixels, {disc: 3} for defocus, or a file with the PSF
    strength: 1 # 0.5 is softer and calmer, and 2 sharper with more ringing
