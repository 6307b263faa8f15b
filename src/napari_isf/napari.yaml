name: napari-isf
# napari names a dock by this from its menus, but by the line above from code.
display_name: napari-isf
categories: [Segmentation, Annotation, IO]
contributions:
  commands:
    - id: napari-isf.widget
      title: Supervoxels
      python_name: napari_isf.plugin.widget:SupervoxelWidget
    - id: napari-isf.compare
      title: Compare settings
      python_name: napari_isf.plugin.evaluation.compare:CompareWidget
    - id: napari-isf.study
      title: Label a study
      python_name: napari_isf.plugin.study.widget:StudyWidget
    - id: napari-isf.sky
      title: Find the sky
      python_name: napari_isf.plugin.evaluation.sky:SkyWidget
    - id: napari-isf.read
      title: Open an image or labels
      python_name: napari_isf.plugin.files.reader:get_reader
    - id: napari-isf.write
      title: Save labels
      python_name: napari_isf.plugin.export.napari_writer:write_labels
    - id: napari-isf.sample_brain
      title: Open the brain sample
      python_name: napari_isf.plugin.files.samples:brain_sample
    - id: napari-isf.sample_knee
      title: Open the knee sample
      python_name: napari_isf.plugin.files.samples:knee_sample
    - id: napari-isf.sample_nuclei
      title: Open the nuclei sample
      python_name: napari_isf.plugin.files.samples:nuclei_sample
    - id: napari-isf.sample_photograph
      title: Open the photograph sample
      python_name: napari_isf.plugin.files.samples:photograph_sample
  widgets:
    - command: napari-isf.widget
      display_name: Supervoxels
    - command: napari-isf.study
      display_name: Study
    - command: napari-isf.compare
      display_name: Compare settings
    - command: napari-isf.sky
      display_name: Find the sky
  menus:
    napari/layers/segment:
      - command: napari-isf.widget
      - command: napari-isf.sky
    napari/layers/measure:
      - command: napari-isf.compare
  readers:
    - command: napari-isf.read
      accepts_directories: true
      filename_patterns:
        ["*.tif", "*.tiff", "*.btf", "*.tf8", "*.tf2", "*.svs", "*.ndpi", "*.scn",
         "*.bif", "*.qptiff", "*.companion.ome", "*.nii", "*.nii.gz", "*.hdr", "*.img",
         "*.hdr.gz", "*.img.gz", "*.mgz", "*.mgh", "*.png", "*.jpg", "*.jpeg", "*.bmp",
         "*.gif", "*.pbm", "*.pgm", "*.ppm", "*.pnm",
         "*.nrrd", "*.nhdr", "*.mha", "*.mhd", "*.mrc", "*.mrcs", "*.map", "*.rec",
         "*.st", "*.mrc.gz", "*.map.gz", "*.npy", "*.czi", "*.dcm", "*.ima", "*.dicom",
         "*.zarr", "*.isf",
         # DICOM with no ending, or named by a number. A plain "*" would have napari
         # offer us for every file.
         "[!.]", "[!.][!.]", "[!.][!.][!.]", "[!.][!.][!.][!.]", "[!.][!.][!.][!.][!.]",
         "[!.][!.][!.][!.][!.][!.]", "[!.][!.][!.][!.][!.][!.][!.]",
         "[!.][!.][!.][!.][!.][!.][!.][!.]", "*[!.][!.][!.][!.][!.][!.][!.][!.][!.]",
         "*.[0-9]", "*.[0-9][0-9]", "*[0-9][0-9][0-9]"]
  writers:
    - command: napari-isf.write
      display_name: Labels with voxel size and names
      layer_types: [labels]
      filename_extensions:
        [.nii.gz, .nii, .ome.tif, .ome.tiff, .tif, .tiff, .seg.nrrd, .nrrd, .png, .dcm]
  sample_data:
    - command: napari-isf.sample_brain
      key: brain
      display_name: Brain MR (ICBM152)
    - command: napari-isf.sample_knee
      key: knee
      display_name: Knee CT (synthetic)
    - command: napari-isf.sample_nuclei
      key: nuclei
      display_name: Nuclei (synthetic)
    - command: napari-isf.sample_photograph
      key: photograph
      display_name: Photograph (astronaut)
