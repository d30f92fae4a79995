"""The last part of `setupsim test`: having `raco test` run the files that are due, once they are built."""
