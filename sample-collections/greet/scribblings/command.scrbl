#lang scribble/manual

@title{From the Command Line}

@commandline{greet --language cy byd}

@exec{bonjour} is the same command, speaking French.
