//! The prompt on a terminal.

use std::path::PathBuf;

use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{CompletionType, Config, Editor};

use crate::completion::Completion;
use crate::pending::Pending;
use crate::shell::Shell;

const HISTORY_ENTRIES: usize = 2000;

pub(crate) fn run(shell: &mut Shell) {
    shell.make_interactive();
    if let Err(error) = read_and_run(shell) {
        shell.fail(error);
    }
}

fn read_and_run(shell: &mut Shell) -> rustyline::Result<()> {
    let config = Config::builder()
        .completion_type(CompletionType::List)
        .max_history_size(HISTORY_ENTRIES)?;
    let mut editor = Editor::<Completion, FileHistory>::with_config(config.build())?;
    let mut history = history_file();
    if let Some(path) = &history {
        // There is none at first, and one that cannot be written is reported below.
        editor.load_history(path).ok();
    }
    eprintln!(
        r"arrow-enum {}. End a statement with a semicolon. \? gives help, and \q leaves.",
        env!("CARGO_PKG_VERSION")
    );
    let mut pending = Pending::default();
    while !shell.has_ended() {
        editor.set_helper(Some(shell.completion(pending.text())));
        let is_new = pending.is_blank(shell.dialect().as_ref());
        let text = match editor.readline(if is_new { "enum> " } else { "   -> " }) {
            Ok(text) => text + "\n",
            Err(ReadlineError::Interrupted) => {
                pending = Pending::default();
                continue;
            }
            Err(ReadlineError::Eof) => break,
            Err(error) => return Err(error),
        };
        // What is pasted comes as one text.
        for line in text.split_inclusive('\n') {
            let inputs = pending.push(line, shell.dialect().as_ref());
            for input in &inputs {
                let end = if input.command.is_some() { "" } else { ";" };
                editor.add_history_entry(format!("{}{end}", input.text.trim()))?;
            }
            if let Some(path) = &history
                && let Err(error) = editor.append_history(path)
            {
                eprintln!("The history is not saved in {}: {error}", path.display());
                history = None;
            }
            shell.run_all(inputs, None);
        }
    }
    Ok(())
}

fn history_file() -> Option<PathBuf> {
    match std::env::var_os("ARROW_ENUM_HISTORY") {
        Some(path) => (!path.is_empty()).then(|| path.into()),
        None => Some(std::env::home_dir()?.join(".arrow_enum_history")),
    }
}
