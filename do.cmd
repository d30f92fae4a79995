@echo off
rem The logic is in the file do, beside this one. The Python launcher is preferred, but not every Python has it.
if defined PYTHON ("%PYTHON%" "%~dp0do" %*) else if exist "%SystemRoot%\py.exe" (py -3 "%~dp0do" %*) else (python "%~dp0do" %*)
exit /b %errorlevel%
