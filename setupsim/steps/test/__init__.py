"""`setupsim test`: finding test files, deciding which are out of date, and running them.

`test_files.py` selects the files, using `listing.py` to ask raco test. After the build, `execution/run.py` runs those
without a valid cached pass, through `raco_test.py`. `log.py` reads what each test process touched.

In `staleness/passes.py`, `valid_passes` decides whether a file runs, and `why_out_of_date` gives the reason that
`execution/run.py` prints for `test -v`. `why_not_cacheable` and `dependencies` decide whether a result is cached.
"""
