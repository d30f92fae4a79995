"""Slow tests that repeat, on another variant or a larger input, what a quicker test checks. `--thorough` runs them."""

REPEATS = (
    "test_manuals.py::test_random_histories_with_manuals_in_the_cache",
    "test_views.py::test_the_plan_of_an_untouched_distribution_is_short",
    "test_planet.py::test_rendering[--places]",
    "test_crashes.py::test_a_real_sigkill_at_every_operation[sandbox]",
    "test_crashes.py::test_a_failure_at_every_operation[sandbox-full_disk]",
    "test_crashes.py::test_a_failure_at_every_operation[installation-control_c]",
    "test_packaging.py::test_installed[git]",
    "test_staging.py::test_the_full_distributions_file_steps",
    "test_dependencies.py::test_the_full_distribution_with_faulty_packages",
    "test_dependencies.py::test_a_folders_name_is_not_taken_for_its_packages[src]",
    "test_rendering.py::test_a_manuals_pages_and_images[raco]",
    "test_watch.py::test_the_same_text_is_saved_during_two_rounds[True]",
    "test_layouts.py::test_bytecode_that_another_tool_left_does_not_go_stale[compiled/drracket]",
    "test_pkg.py::test_install_update_and_remove[-i]",
    "test_same_as_raco.py::test_launchers_for_every_variant[False]",
)
