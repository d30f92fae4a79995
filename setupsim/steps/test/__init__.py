"""`setupsim test`: finding test files, deciding which are out of date, and running them.

`test_files.py` selects the files, using `listing.py` to ask raco test. After the build, `execution/run.py` runs those
without a valid cached pass, through `raco_test.py`. `log.py` reads what each test process touched.

Staleness is decided in `staleness/passes.py`. Its `why_out_of_date` gives the reason that `test -v` prints.
"""
