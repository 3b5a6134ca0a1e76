"""The napari plugin: layers to arrays and back, and the dock widgets."""
