- id: setupsim-check
  name: setupsim check
  description: Finds packaging mistakes in Racket packages, for Linux, macOS and Windows
  entry: setupsim check
  language: python
  # Deleting any file can break a field that names it, so the whole repository is checked each time.
  pass_filenames: false
  always_run: true
