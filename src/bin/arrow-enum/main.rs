//! The `arrow-enum` shell: DataFusion SQL with enums.

mod allocator;
mod arguments;
mod caret;
mod cells;
mod commands;
mod completion;
mod excerpt;
mod interrupts;
mod output;
mod pending;
mod prompt;
mod script;
mod shell;
mod table;
mod worker;

use std::io::{IsTerminal, stdin};
use std::process::ExitCode;

use arguments::{Arguments, Source};
use shell::Shell;
use worker::STACK_BYTES;

#[global_allocator]
static ALLOCATOR: allocator::Allocator = allocator::Allocator;

fn main() -> ExitCode {
    let arguments = Arguments::from_command_line();
    let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(|| run(arguments));
    match thread.map(|thread| thread.join()) {
        Ok(Ok(true)) => ExitCode::SUCCESS,
        Ok(_) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("Error: {error}");
            ExitCode::FAILURE
        }
    }
}

/// Whether every statement succeeded.
fn run(arguments: Arguments) -> bool {
    let mut shell = match Shell::new(arguments.settings) {
        Ok(shell) => shell,
        Err(error) => {
            eprintln!("Error: {error}");
            return false;
        }
    };
    if arguments.sources.is_empty() && stdin().is_terminal() {
        prompt::run(&mut shell);
    } else if arguments.sources.is_empty() {
        script::run(&mut shell, stdin().lock(), Some("standard input"));
    }
    for source in arguments.sources {
        match source {
            _ if shell.has_ended() => break,
            Source::Command(sql) => script::run(&mut shell, sql.as_bytes(), None),
            Source::File(path) => match std::fs::File::open(&path) {
                Ok(file) => script::run(
                    &mut shell,
                    std::io::BufReader::new(file),
                    Some(&path.display().to_string()),
                ),
                Err(error) => shell.fail(format_args!("cannot open {}: {error}", path.display())),
            },
        }
    }
    !shell.has_failed()
}
