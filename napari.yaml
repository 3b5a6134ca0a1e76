name: napari-restore
display_name: napari-restore
contributions:
  commands:
    - id: napari-restore.auto
      title: Automatic
      python_name: napari_restore.plugin.widgets.restore:for_auto
    - id: napari-restore.rof
      title: ROF
      python_name: napari_restore.plugin.widgets.restore:for_rof
    - id: napari-restore.tv_l1
      title: TV-L1
      python_name: napari_restore.plugin.widgets.restore:for_tv_l1
    - id: napari-restore.g_tv
      title: G-TV
      python_name: napari_restore.plugin.widgets.restore:for_g_tv
    - id: napari-restore.gm_tv
      title: GM-TV
      python_name: napari_restore.plugin.widgets.restore:for_gm_tv
    - id: napari-restore.tvawl2
      title: TVAWL2
      python_name: napari_restore.plugin.widgets.restore:for_tvawl2
    - id: napari-restore.tvawl1
      title: TVAWL1
      python_name: napari_restore.plugin.widgets.restore:for_tvawl1
    - id: napari-restore.mlg_tvbh
      title: MLG-TVBH
      python_name: napari_restore.plugin.widgets.restore:for_mlg_tvbh
    - id: napari-restore.gamma
      title: Gamma
      python_name: napari_restore.plugin.widgets.restore:for_gamma
    - id: napari-restore.report
      title: Noise report
      python_name: napari_restore.plugin.widgets.report:ReportWidget
    - id: napari-restore.profile
      title: Line profile
      python_name: napari_restore.plugin.widgets.profile:ProfileWidget
    - id: napari-restore.compare
      title: Compare
      python_name: napari_restore.plugin.widgets.compare:CompareWidget
    - id: napari-restore.psf
      title: Make a PSF
      python_name: napari_restore.plugin.widgets.psf:PsfWidget
    - id: napari-restore.flat_field
      title: Flat-field correction
      python_name: napari_restore.plugin.widgets.flat_field:FlatFieldWidget
    - id: napari-restore.simulate
      title: Simulate
      python_name: napari_restore.plugin.widgets.simulate:SimulateWidget
    - id: napari-restore.batch
      title: Batch
      python_name: napari_restore.plugin.widgets.batch:BatchWidget
    # Programs open a widget by its name, so the entries that say what each is for are commands of their own.
    - id: napari-restore.open_auto
      title: "Automatic: works out the noise itself; start here"
      python_name: napari_restore.plugin.widgets.docks:open_auto
    - id: napari-restore.open_report
      title: "Noise report: judge a result"
      python_name: napari_restore.plugin.widgets.docks:open_report
    - id: napari-restore.open_profile
      title: "Line profile: plot a source and its results"
      python_name: napari_restore.plugin.widgets.docks:open_profile
    - id: napari-restore.open_compare
      title: "Compare: try models side by side"
      python_name: napari_restore.plugin.widgets.docks:open_compare
    - id: napari-restore.open_psf
      title: "Make a PSF: from optics, beads, an edge or a file"
      python_name: napari_restore.plugin.widgets.docks:open_psf
    - id: napari-restore.open_flat_field
      title: "Flat-field correction: from raw counts to attenuation"
      python_name: napari_restore.plugin.widgets.docks:open_flat_field
    - id: napari-restore.open_simulate
      title: "Simulate: degrade a clean image"
      python_name: napari_restore.plugin.widgets.docks:open_simulate
    - id: napari-restore.open_batch
      title: "Batch: apply a recipe to a folder"
      python_name: napari_restore.plugin.widgets.docks:open_batch
    - id: napari-restore.open_rof
      title: "ROF: for even grain, on objects with flat areas and sharp edges"
      python_name: napari_restore.plugin.widgets.docks:open_rof
    - id: napari-restore.open_tv_l1
      title: "TV-L1: for a scatter of black and white specks"
      python_name: napari_restore.plugin.widgets.docks:open_tv_l1
    - id: napari-restore.open_g_tv
      title: "G-TV: for blur with even grain of unknown strength"
      python_name: napari_restore.plugin.widgets.docks:open_g_tv
    - id: napari-restore.open_gm_tv
      title: "GM-TV: for grain that is much stronger in some pixels than in others"
      python_name: napari_restore.plugin.widgets.docks:open_gm_tv
    - id: napari-restore.open_tvawl2
      title: "TVAWL2: for scratches, text or dense specks over grain"
      python_name: napari_restore.plugin.widgets.docks:open_tvawl2
    - id: napari-restore.open_tvawl1
      title: "TVAWL1: for scratches, text or dense specks on a clean image"
      python_name: napari_restore.plugin.widgets.docks:open_tvawl1
    - id: napari-restore.open_mlg_tvbh
      title: "MLG-TVBH: for radiographs of smooth objects, and their central slices"
      python_name: napari_restore.plugin.widgets.docks:open_mlg_tvbh
    - id: napari-restore.open_gamma
      title: "Gamma: for speckle, as in ultrasound, radar and laser light"
      python_name: napari_restore.plugin.widgets.docks:open_gamma
    - id: napari-restore.sample_cells
      title: "Cells: shot noise and hot pixels (Automatic)"
      python_name: napari_restore.samples:cells
    - id: napari-restore.sample_beads
      title: "Beads: widefield volume (Automatic)"
      python_name: napari_restore.samples:beads
    - id: napari-restore.sample_nucleus
      title: "Nucleus: two channels with their optics (Automatic)"
      python_name: napari_restore.samples:nucleus
    - id: napari-restore.sample_series
      title: "Dim series with drift and a flash (Automatic)"
      python_name: napari_restore.samples:series
    - id: napari-restore.sample_striped
      title: "Stripes and a dead column (Automatic)"
      python_name: napari_restore.samples:striped
    - id: napari-restore.sample_noisy_camera
      title: "Gaussian noise (ROF)"
      python_name: napari_restore.samples:noisy_camera
    - id: napari-restore.sample_salted_coins
      title: "Salt and pepper (TV-L1)"
      python_name: napari_restore.samples:salted_coins
    - id: napari-restore.sample_shaken_camera
      title: "Motion blur (G-TV)"
      python_name: napari_restore.samples:shaken_camera
    - id: napari-restore.sample_mixed_noise
      title: "Blur and mixed noise (GM-TV)"
      python_name: napari_restore.samples:mixed_noise
    - id: napari-restore.sample_scratched_cat
      title: "Scratches (TVAWL2)"
      python_name: napari_restore.samples:scratched_cat
    - id: napari-restore.sample_impulse_astronaut
      title: "Blur and dense impulses (TVAWL1)"
      python_name: napari_restore.samples:impulse_astronaut
    - id: napari-restore.sample_french_test_object
      title: "French Test Object (MLG-TVBH)"
      python_name: napari_restore.samples:french_test_object
    - id: napari-restore.sample_speckle
      title: "Speckle (Gamma)"
      python_name: napari_restore.samples:speckle
    - id: napari-restore.sample_raw_radiograph
      title: "Raw radiograph with flat and dark"
      python_name: napari_restore.samples:raw_radiograph
    - id: napari-restore.read
      title: Open with its calibration
      python_name: napari_restore.plugin.layers.reader:get_reader
    - id: napari-restore.write_tiff
      title: Save as OME-TIFF
      python_name: napari_restore.plugin.layers.writer:write_layers
    - id: napari-restore.write_zarr
      title: Save as OME-Zarr
      python_name: napari_restore.plugin.layers.writer:write_layers
  readers:
    # napari asks which reader to use wherever two list an ending. So PNG, JPEG, CSV and NumPy are left to its own.
    - command: napari-restore.read
      accepts_directories: true
      filename_patterns: [
        "*.tif", "*.tiff", "*.btf", "*.tf2", "*.tf8", "*.zarr", "*.czi", "*.nd2", "*.lif", "*.lsm", "*.stk", "*.dv",
        "*.r3d", "*.oib", "*.oif", "*.ims", "*.dm3", "*.dm4", "*.edf", "*.edf.gz", "*.cbf", "*.nii", "*.nii.gz",
        "*.mrc", "*.mrcs", "*.rec", "*.st", "*.ali", "*.map", "*.mrc.gz", "*.map.gz",
        "*.h5", "*.hdf5", "*.hdf", "*.nxs", "*.nx", "*.nx5", "*.dcm", "*.dicom", "*.ima",
        "*.fits", "*.fit", "*.fts", "*.fits.gz", "*.fits.fz", "*.txt", "*.txt.gz", "*.txt.bz2", "*.tsv", "*.dat",
      ]
  writers:
    # Taking two types of layer also ranks these below napari's own writer, where a plain .tif names neither.
    - command: napari-restore.write_tiff
      display_name: OME-TIFF
      layer_types: ["image+", "labels*"]
      filename_extensions: [".ome.tif", ".ome.tiff", ".tif", ".tiff"]
    - command: napari-restore.write_zarr
      display_name: OME-Zarr
      layer_types: ["image+", "labels*"]
      filename_extensions: [".ome.zarr", ".zarr"]
  widgets:
    - {command: napari-restore.auto, display_name: Automatic}
    - {command: napari-restore.report, display_name: Noise report}
    - {command: napari-restore.profile, display_name: Line profile}
    - {command: napari-restore.compare, display_name: Compare}
    - {command: napari-restore.psf, display_name: Make a PSF}
    - {command: napari-restore.flat_field, display_name: Flat-field correction}
    - {command: napari-restore.simulate, display_name: Simulate}
    - {command: napari-restore.batch, display_name: Batch}
    - {command: napari-restore.rof, display_name: ROF}
    - {command: napari-restore.tv_l1, display_name: TV-L1}
    - {command: napari-restore.g_tv, display_name: G-TV}
    - {command: napari-restore.gm_tv, display_name: GM-TV}
    - {command: napari-restore.tvawl2, display_name: TVAWL2}
    - {command: napari-restore.tvawl1, display_name: TVAWL1}
    - {command: napari-restore.mlg_tvbh, display_name: MLG-TVBH}
    - {command: napari-restore.gamma, display_name: Gamma}
  sample_data:
    - key: cells
      command: napari-restore.sample_cells
      display_name: "Cells: shot noise and hot pixels (Automatic)"
    - key: beads
      command: napari-restore.sample_beads
      display_name: "Beads: widefield volume (Automatic)"
    - key: nucleus
      command: napari-restore.sample_nucleus
      display_name: "Nucleus: two channels with their optics (Automatic)"
    - key: series
      command: napari-restore.sample_series
      display_name: "Dim series with drift and a flash (Automatic)"
    - key: striped
      command: napari-restore.sample_striped
      display_name: "Stripes and a dead column (Automatic)"
    - key: noisy_camera
      command: napari-restore.sample_noisy_camera
      display_name: "Gaussian noise (ROF)"
    - key: salted_coins
      command: napari-restore.sample_salted_coins
      display_name: "Salt and pepper (TV-L1)"
    - key: shaken_camera
      command: napari-restore.sample_shaken_camera
      display_name: "Motion blur (G-TV)"
    - key: mixed_noise
      command: napari-restore.sample_mixed_noise
      display_name: "Blur and mixed noise (GM-TV)"
    - key: scratched_cat
      command: napari-restore.sample_scratched_cat
      display_name: "Scratches (TVAWL2)"
    - key: impulse_astronaut
      command: napari-restore.sample_impulse_astronaut
      display_name: "Blur and dense impulses (TVAWL1)"
    - key: french_test_object
      command: napari-restore.sample_french_test_object
      display_name: "French Test Object (MLG-TVBH)"
    - key: speckle
      command: napari-restore.sample_speckle
      display_name: "Speckle (Gamma)"
    - key: raw_radiograph
      command: napari-restore.sample_raw_radiograph
      display_name: "Raw radiograph with flat and dark"
  submenus:
    - {id: napari-restore/restore, label: Restore}
  menus:
    napari/layers/filter:
      - submenu: napari-restore/restore
    napari-restore/restore:
      - {command: napari-restore.open_auto, group: 1_automatic}
      - {command: napari-restore.open_report, group: 2_tools}
      - {command: napari-restore.open_profile, group: 2_tools}
      - {command: napari-restore.open_compare, group: 2_tools}
      - {command: napari-restore.open_psf, group: 2_tools}
      - {command: napari-restore.open_flat_field, group: 2_tools}
      - {command: napari-restore.open_simulate, group: 2_tools}
      - {command: napari-restore.open_batch, group: 2_tools}
      - {command: napari-restore.open_rof, group: 3_papers}
      - {command: napari-restore.open_tv_l1, group: 3_papers}
      - {command: napari-restore.open_g_tv, group: 3_papers}
      - {command: napari-restore.open_gm_tv, group: 3_papers}
      - {command: napari-restore.open_tvawl2, group: 3_papers}
      - {command: napari-restore.open_tvawl1, group: 3_papers}
      - {command: napari-restore.open_mlg_tvbh, group: 3_papers}
      - {command: napari-restore.open_gamma, group: 3_papers}
