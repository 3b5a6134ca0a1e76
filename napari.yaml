name: napari-restore
display_name: napari-restore
