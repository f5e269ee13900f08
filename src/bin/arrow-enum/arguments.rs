//! The command line.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{ArgMatches, Args, CommandFactory, FromArgMatches, Parser, ValueEnum};

const EXAMPLE: &str = r#"Example:
  arrow-enum -c "CREATE TYPE size AS ENUM ('small', 'medium', 'large')" \
             -c "SELECT s::size AS s FROM (VALUES ('large'), ('small')) v(s) ORDER BY s"

At the prompt, \? lists the shell's commands."#;

/// DataFusion SQL with Enum8 and Enum16.
///
/// Runs its -c and -f arguments in order. With none, it reads standard input.
#[derive(Parser)]
#[command(name = "arrow-enum", version, after_help = EXAMPLE)]
struct CommandLine {
    /// Run these statements
    #[arg(short, long, value_name = "SQL", allow_hyphen_values = true)]
    command: Vec<String>,
    /// Run the statements in this file
    #[arg(short, long)]
    file: Vec<PathBuf>,
    #[command(flatten)]
    settings: Settings,
}

#[derive(Args, Clone, Copy)]
pub(crate) struct Settings {
    /// How results are printed
    #[arg(long, value_enum, default_value_t = Format::Table)]
    pub(crate) format: Format,
    /// Leave out the column names
    #[arg(long)]
    pub(crate) no_header: bool,
    /// The most rows of a table that a terminal shows
    #[arg(long, value_name = "N", default_value = "40")]
    pub(crate) max_rows: NonZeroUsize,
    /// Go on after a statement fails
    #[arg(long)]
    pub(crate) keep_going: bool,
    /// Write each statement's time to standard error
    #[arg(long)]
    pub(crate) timing: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Format {
    Table,
    Csv,
    Tsv,
    Ndjson,
}

pub(crate) enum Source {
    Command(String),
    File(PathBuf),
}

pub(crate) struct Arguments {
    /// In the order given.
    pub(crate) sources: Vec<Source>,
    pub(crate) settings: Settings,
}

impl Arguments {
    /// Exits for `--help`, `--version` and a mistake.
    pub(crate) fn from_command_line() -> Self {
        CommandLine::command()
            .try_get_matches()
            .and_then(|matches| Self::from_matches(&matches))
            .unwrap_or_else(|error| {
                if !error.use_stderr() {
                    error.exit();
                }
                eprint!("Error{}", error.to_string().trim_start_matches("error"));
                std::process::exit(1)
            })
    }

    fn from_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let CommandLine { command, file, settings } = CommandLine::from_arg_matches(matches)?;
        let positions = |id| matches.indices_of(id).into_iter().flatten();
        let commands = positions("command").zip(command.into_iter().map(Source::Command));
        let mut sources: Vec<_> =
            commands.chain(positions("file").zip(file.into_iter().map(Source::File))).collect();
        sources.sort_by_key(|&(position, _)| position);
        Ok(Self { sources: sources.into_iter().map(|(_, source)| source).collect(), settings })
    }
}
