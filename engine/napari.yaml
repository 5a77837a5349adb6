name: imdiffuse
display_name: imdiffuse
contributions:
  commands:
    - id: imdiffuse.pipeline
      title: Run a pipeline
      python_name: imdiffuse.runner._napari.widget:open_widget
  widgets:
    - command: imdiffuse.pipeline
      display_name: Pipeline
