import argparse

from amt_jax.cli import options, process


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser, default="piano:smoke")
    parser.add_argument("--workdir", help="the run's folder or gs:// path; what is there is left as it is")


def run(args: argparse.Namespace) -> int:
    process.start_runtime(args.imports, groups=True)
    from amt_jax.configs.loading import resolve
    from amt_jax.diagnostics.doctor import examine
    from amt_jax.host import processes

    failed = False
    for finding in examine(resolve(args.config, args.overrides), args.workdir):
        failed |= finding.verdict == "FAIL"
        if processes.is_first():
            print(f"{finding.verdict:6}{finding.subject:11}{' '.join(finding.text.split())}", flush=True)
    return int(failed)
