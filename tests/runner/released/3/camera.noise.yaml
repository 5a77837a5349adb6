noise_version: 1
colour: true
# The standard deviation of the noise by brightness, in the image's own units.
levels:
  - # red
    brightness: [3.56, 15.16, 31.28, 37.84, 43.55, 48.95, 55.06, 64.62]
    level: [3.184, 3.215, 2.895, 2.729, 2.48, 2.293, 2.244, 2.135]
  - # green
    brightness: [1.12, 6.67, 13.78, 21.9, 29.17, 36.14, 44.45, 63.31]
    level: [2.588, 3.1, 3.186, 2.756, 2.42, 2.281, 2.178, 1.886]
  - # blue
    brightness: [0.88, 5.5, 9.88, 15.4, 21.39, 27.62, 36.42, 62.88]
    level: [2.51, 3.168, 3.605, 3.182, 2.85, 2.785, 2.654, 2.328]
# The noise at sizes of 1, 2, 4 and 8 pixels, over its level. White noise has 1.
grain:
  - # brightness
    horizontal: [0.94, 1.37, 1.57, 1.64]
    vertical: [0.97, 1.37, 1.57, 1.67]
    diagonal: [0.68, 1.23, 1.5, 1.61]
    stripes: [1.25, 1.22]
  - # red-blue
    horizontal: [0.85, 1.39, 1.72, 1.83]
    vertical: [0.9, 1.45, 1.74, 1.84]
    diagonal: [0.61, 1.22, 1.64, 1.79]
    stripes: [1.3, 1.25]
  - # green-magenta
    horizontal: [0.85, 1.31, 1.59, 1.69]
    vertical: [0.9, 1.35, 1.6, 1.69]
    diagonal: [0.65, 1.17, 1.52, 1.64]
    stripes: [1.22, 1.18]
