//! Running one statement: its results, its progress, and its errors.

use std::error::Error as _;
use std::fmt::Display;
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::num::NonZeroUsize;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::common::{DataFusionError, Result, exec_err};
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::SessionContext;
use datafusion::sql::sqlparser::dialect::{Dialect, GenericDialect, dialect_from_str};
use futures::{FutureExt, TryStreamExt};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::arguments::{Format, Settings};
use crate::caret::Caret;
use crate::commands::{Command, HELP};
use crate::completion::Completion;
use crate::interrupts::{Cancel, Interrupts};
use crate::output::Printer;
use crate::pending::Input;
use crate::worker::Worker;

/// How long a statement runs before it shows progress.
const QUIET_TIME: Duration = Duration::from_millis(500);

pub(crate) struct Shell {
    worker: Worker,
    interrupts: Arc<Interrupts>,
    ctx: SessionContext,
    settings: Settings,
    is_interactive: bool,
    has_failed: bool,
    has_ended: bool,
}

impl Shell {
    pub(crate) fn new(settings: Settings) -> Result<Self> {
        let ctx = arrow_enum::sql::new_session()?;
        // A panic in a dependency fails its statement, and is reported like any other error.
        std::panic::set_hook(Box::new(|_| {}));
        Ok(Self {
            interrupts: Interrupts::listen()?,
            worker: Worker::start()?,
            ctx,
            settings,
            is_interactive: false,
            has_failed: false,
            has_ended: false,
        })
    }

    /// From here on an error does not end the run, and Ctrl-C cancels a statement.
    pub(crate) fn make_interactive(&mut self) {
        self.is_interactive = true;
        self.interrupts.make_interactive();
    }

    pub(crate) fn has_failed(&self) -> bool {
        self.has_failed
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.has_ended
    }

    pub(crate) fn dialect(&self) -> Box<dyn Dialect> {
        let name = self.ctx.state_ref().read().config_options().sql_parser.dialect;
        dialect_from_str(name).unwrap_or_else(|| Box::new(GenericDialect))
    }

    pub(crate) fn fail(&mut self, error: impl Display) {
        eprintln!("Error: {error}");
        self.has_failed = true;
        self.has_ended |= !self.settings.keep_going && !self.is_interactive;
    }

    pub(crate) fn completion(&self, earlier: &str) -> Completion {
        Completion {
            ctx: self.ctx.clone(),
            runtime: self.worker.runtime.clone(),
            earlier: earlier.into(),
        }
    }

    /// Runs them until the shell ends. An error gives its line in `script`.
    pub(crate) fn run_all(&mut self, inputs: Vec<Input>, script: Option<&str>) {
        for Input { text, line, command } in inputs {
            let place = |later: u64| {
                script
                    .map(|script| format!(" (line {} of {script})", line + later))
                    .unwrap_or_default()
            };
            match command {
                _ if self.has_ended => break,
                None => self.run(&text, self.settings, &place),
                Some(Command::Query(sql)) => self.run(
                    &sql,
                    Settings { max_rows: NonZeroUsize::MAX, ..self.settings },
                    &place,
                ),
                Some(Command::Members(sql)) => self.run(&sql, self.settings, &place),
                // Nobody may be reading.
                Some(Command::Help) => drop(io::stdout().write_all(HELP.as_bytes())),
                Some(Command::Quit) => self.has_ended = true,
                Some(Command::Unknown(name)) => {
                    self.fail(format_args!(r"unknown command {name}; \? lists them{}", place(0)))
                }
            }
        }
    }

    /// `place` names the line that comes so many after the statement's first.
    fn run(&mut self, sql: &str, settings: Settings, place: &dyn Fn(u64) -> String) {
        let start = Instant::now();
        let cancel = self.interrupts.begin_statement();
        let progress = ProgressBar::hidden().with_style(progress_style());
        // On a thread of the runtime, since planning and printing may keep the statement's busy.
        let reveal = io::stderr()
            .is_terminal()
            .then(|| self.worker.runtime.spawn(reveal(progress.clone(), cancel.clone())));
        let (ctx, text, shown, own) =
            (self.ctx.clone(), sql.to_owned(), progress.clone(), cancel.clone());
        let statement = async move {
            let result =
                AssertUnwindSafe(execute(&ctx, &text, settings, &shown, &own)).catch_unwind();
            result.await.unwrap_or_else(|panic| {
                exec_err!("a library failed on this input: {}", panic_message(&*panic))
            })
        };
        let result = self.worker.run(Box::new(|| statement.boxed_local()), &cancel);
        reveal.inspect(|reveal| reveal.abort());
        self.has_ended |= self.interrupts.end_statement();
        progress.finish_and_clear();
        match result {
            Ok(()) => {}
            // The statements after it may write files, so they still run.
            Err(error) if is_broken_pipe(&error) => {}
            Err(_) if cancel.is_set() => self.fail(format_args!("cancelled{}", place(0))),
            Err(error) => {
                let message = arrow_enum::sql::error_message(&error);
                match Caret::new(&message, sql) {
                    Some(Caret { message, lines_before, picture }) => {
                        self.fail(format_args!("{message}{}\n{picture}", place(lines_before)))
                    }
                    None => self.fail(format_args!("{message}{}", place(0))),
                }
            }
        }
        if self.settings.timing {
            // In one write, as each one wakes a program that reads it.
            let line = format!("Elapsed {:.6} s\n", start.elapsed().as_secs_f64());
            eprint!("{line}");
        }
    }
}

async fn execute(
    ctx: &SessionContext,
    sql: &str,
    mut settings: Settings,
    progress: &ProgressBar,
    cancel: &Cancel,
) -> Result<()> {
    let frame = arrow_enum::sql::execute(ctx, sql).await?;
    // The count of written rows would get in the way of a program that reads the results.
    let is_silent = frame.schema().fields().is_empty()
        || is_write(frame.logical_plan()) && settings.format != Format::Table;
    if matches!(frame.logical_plan(), LogicalPlan::Show(_) | LogicalPlan::Explain(_)) {
        settings.max_rows = NonZeroUsize::MAX;
    }
    let mut batches = frame.execute_stream().await?;
    // Nothing is printed before the first batch, so a statement that fails at once prints nothing.
    let mut next = batches.try_next().await?;
    let mut printer =
        (!is_silent).then(|| Printer::new(batches.schema(), settings, cancel)).transpose()?;
    while let Some(batch) = next {
        progress.inc(batch.num_rows() as u64);
        if let Some(printer) = &mut printer {
            progress.suspend(|| printer.print(&batch))?;
        }
        // A stream that is always ready never lets the wait for an interrupt run.
        if cancel.is_set() {
            return exec_err!("cancelled");
        }
        next = batches.try_next().await?;
    }
    progress.finish_and_clear();
    Ok(printer.map_or(Ok(()), Printer::finish)?)
}

fn is_write(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Dml(_) | LogicalPlan::Copy(_) => true,
        LogicalPlan::Extension(extension) => extension.node.inputs().into_iter().any(is_write),
        _ => false,
    }
}

fn progress_style() -> ProgressStyle {
    ProgressStyle::with_template("{spinner} {elapsed}, {human_pos} rows returned")
        .expect("the template is valid")
}

async fn reveal(progress: ProgressBar, cancel: Cancel) {
    if tokio::time::timeout(QUIET_TIME, cancel.wait()).await.is_ok() {
        return;
    }
    progress.set_draw_target(ProgressDrawTarget::stderr());
    progress.enable_steady_tick(Duration::from_millis(100));
}

fn panic_message(panic: &(dyn std::any::Any + Send)) -> &str {
    panic
        .downcast_ref::<String>()
        .map(String::as_str)
        .or(panic.downcast_ref::<&str>().copied())
        .unwrap_or("no message")
}

/// Whoever reads our output has seen enough, as `head` does.
fn is_broken_pipe(error: &DataFusionError) -> bool {
    let mut causes = std::iter::successors(error.source(), |cause| (*cause).source());
    causes.any(|cause| {
        cause.downcast_ref::<io::Error>().is_some_and(|cause| cause.kind() == ErrorKind::BrokenPipe)
    })
}
