"""setupsim against raco setup. `./do benchmark --help` says how to run it."""
