"""Both tools call installers alike."""

from tests.support.installers import installer


def test_arguments_and_flags_are_as_in_raco(core, tmp_path):
    log = tmp_path / "log"
    for main in False, True:
        for count, kind in enumerate(["pre-install", "install", "post-install", "install"], 1):
            parameters = " ".join("abcd"[:count])
            name = f"p{count}{'main' * main}"
            body = f"""(with-output-to-file "{log}" #:exists 'append
                         (lambda () (writeln (list '{name} (simplify-path a) {parameters[1:]}))))"""
            core.link(installer(tmp_path / name, body, parameters, kind), main=main)
    names = [path.name for path in sorted(tmp_path.glob("p*"))]
    for flags in [], ["--avoid-main"], ["-i"], ["-I"]:
        calls = []
        for run in core.raco_setup, core.run:
            log.write_text("")
            run("-DKx", *flags, *names)
            calls.append(log.read_text())
        assert calls[0] == calls[1] != ""
