"""Which tests run when. A test that is named on the command line runs whatever its tier."""

# The second tier, for `./do test-slow`. Each entry is the start of a test's id, below `tests/`.
SLOW = (
    "advice/",
    "against_raco/",
    "frontends/doit/test_random_builds.py",
    "fs/test_verifying.py",
    "hosts/",
    "racket/test_workers.py",
    "runner/test_crashes.py",
    "runner/watch/test_watch.py",
    "steps/compile/test_as_read.py",
    "steps/compile/test_build_inputs.py",
    "steps/compile/test_bytecode_cache.py",
    "steps/compile/test_freshness.py",
    "steps/compile/test_lasting_facts.py",
    "steps/docs/test_manual_cache.py",
    "steps/docs/test_rendering.py",
    "steps/test/test_cached_passes.py",
    "steps/test/test_random_operations.py",
    "steps/test/test_test_verdicts.py",
    "targets/test_borrowing.py",
    "test_docs.py::test_the_guides",
    "test_docs.py::test_the_installation_guide",
    "test_packaging.py::test_installed",
    "tools/package/",
)

# These repeat, on another case or a larger input, what quicker tests check. Only `--thorough` runs them.
REPEATS = (
    "test_views.py::test_the_plan_of_an_untouched_distribution_is_short",
    "test_compiling.py::test_a_whole_run_on_the_full_distribution",
    "test_same_as_raco.py::test_file_steps_and_clean_on_the_full_distribution",
    "test_crashes.py::test_a_real_sigkill_at_every_operation[sandbox]",
    "test_crashes.py::test_a_failure_at_every_operation[sandbox-full_disk]",
    "test_crashes.py::test_a_failure_at_every_operation[installation-control_c]",
    "test_packaging.py::test_installed[git]",
    "test_staging.py::test_the_full_distributions_file_steps",
    "test_dependencies.py::test_the_full_distribution_with_faulty_packages",
    "test_rendering.py::test_a_manuals_pages_and_images[raco]",
    "test_layouts.py::test_bytecode_that_another_tool_left_does_not_go_stale[compiled/drracket]",
    "test_pkg.py::test_install_update_and_remove[-i]",
    "test_manuals.py::test_random_histories",
    "test_planet.py::test_rendering[--processes]",
)
