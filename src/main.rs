//! The `coinhook` program.

fn main() -> std::process::ExitCode {
    coinhook::cli::main()
}
