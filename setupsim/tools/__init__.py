"""Commands built on whole plans and runs: `check`, `pkg`, packaging with `pkg --destdir`, and `--rehearse`."""
