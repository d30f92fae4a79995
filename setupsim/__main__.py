from setupsim.frontends.cli.main import console

console()
