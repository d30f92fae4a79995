"""`setupsim test`: finding test files, deciding which are out of date, and running them."""
