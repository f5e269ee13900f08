//! Running a file, standard input or an argument.

use std::io::BufRead;

use crate::pending::Pending;
use crate::shell::Shell;

/// Runs each statement as soon as its semicolon has been read, and at the end what is left.
/// Errors give their line if the text has a name.
pub(crate) fn run(shell: &mut Shell, mut input: impl BufRead, script: Option<&str>) {
    let name = script.unwrap_or("the command");
    let mut pending = Pending::default();
    let mut line = Vec::new();
    for number in 1.. {
        line.clear();
        let text = match input.read_until(b'\n', &mut line) {
            Ok(0) => break,
            Ok(_) => str::from_utf8(&line).ok().filter(|text| {
                number > 1
                    || !text.starts_with('\0')
                        && !text.get(1..).is_some_and(|rest| rest.starts_with('\0'))
            }),
            Err(error) => return shell.fail(format_args!("cannot read {name}: {error}")),
        };
        let Some(text) = text else {
            return shell.fail(format_args!(
                "line {number} of {name} is not UTF-8; it may be UTF-16 or in a legacy code page"
            ));
        };
        let text = if number == 1 { text.trim_start_matches('\u{feff}') } else { text };
        shell.run_all(pending.push(text, shell.dialect().as_ref()), script);
        if shell.has_ended() {
            return;
        }
    }
    if pending.has_runaway_comment(shell.dialect().as_ref()) {
        shell.fail(format_args!("{name} ends its lines with CR alone; save it with LF or CRLF"));
    } else {
        shell.run_all(pending.finish(shell.dialect().as_ref()), script);
    }
}
