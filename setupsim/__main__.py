from setupsim.cli.main import console

console()
