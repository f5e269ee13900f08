//! The prompt on a terminal.

use rustyline::DefaultEditor;
use rustyline::error::ReadlineError;

use crate::script::Pending;
use crate::shell::Shell;

pub(crate) fn run(shell: &mut Shell) {
    shell.make_interactive();
    let mut editor = match DefaultEditor::new() {
        Ok(editor) => editor,
        Err(error) => return shell.fail(error),
    };
    eprintln!(
        "arrow-enum {}. End a statement with a semicolon; leave with Ctrl-D.",
        env!("CARGO_PKG_VERSION")
    );
    let mut pending = Pending::default();
    while !shell.has_ended() {
        let is_new = pending.is_blank(shell.dialect().as_ref());
        match editor.readline(if is_new { "enum> " } else { "   -> " }) {
            Ok(line)
                if is_new
                    && matches!(line.trim().trim_end_matches(';'), "exit" | "quit" | "\\q") =>
            {
                break;
            }
            Ok(line) => {
                for statement in pending.push(&(line + "\n"), shell.dialect().as_ref()) {
                    // Only a history file could make this fail, and there is none.
                    editor.add_history_entry(format!("{};", statement.trim())).ok();
                    shell.run(&statement);
                }
            }
            Err(ReadlineError::Interrupted) => pending = Pending::default(),
            Err(ReadlineError::Eof) => break,
            Err(error) => return shell.fail(error),
        }
    }
}
