//! Ctrl-C and termination. A running statement is cancelled first, so that it can clean up.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::watch;

/// How long a statement has to end before the process does.
const PATIENCE: Duration = Duration::from_secs(3);
const EXIT_STATUS: i32 = 130;

/// Whether one statement has been cancelled.
#[derive(Clone, Default)]
pub(crate) struct Cancel(watch::Sender<bool>);

impl Cancel {
    pub(crate) fn is_set(&self) -> bool {
        *self.0.borrow()
    }

    pub(crate) async fn wait(&self) {
        self.0.subscribe().wait_for(|is_set| *is_set).await.ok();
    }
}

#[derive(Default)]
pub(crate) struct Interrupts {
    is_interactive: AtomicBool,
    is_ending: AtomicBool,
    running: Mutex<Option<Cancel>>,
}

impl Interrupts {
    /// On a thread of its own, which no statement can keep busy.
    pub(crate) fn listen() -> io::Result<Arc<Self>> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (interrupts, entered) = (Arc::new(Self::default()), runtime.enter());
        #[cfg(unix)]
        let signals = {
            use tokio::signal::unix::{SignalKind, signal};
            [(signal(SignalKind::interrupt())?, false), (signal(SignalKind::terminate())?, true)]
        };
        #[cfg(windows)]
        let signals = [(tokio::signal::windows::ctrl_c()?, false)];
        for (mut signal, is_final) in signals {
            let interrupts = Arc::clone(&interrupts);
            runtime.spawn(async move {
                while signal.recv().await.is_some() {
                    interrupts.receive(is_final).await;
                }
            });
        }
        drop(entered);
        std::thread::Builder::new()
            .spawn(move || runtime.block_on(std::future::pending::<()>()))?;
        Ok(interrupts)
    }

    fn running(&self) -> MutexGuard<'_, Option<Cancel>> {
        self.running.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn receive(&self, is_final: bool) {
        let ends = is_final || !self.is_interactive.load(SeqCst);
        self.is_ending.fetch_or(ends, SeqCst);
        let was_running = self.running().as_ref().map(|cancel| cancel.0.send_replace(true));
        if ends {
            if was_running.is_some() {
                tokio::time::sleep(PATIENCE).await;
            }
            std::process::exit(EXIT_STATUS);
        }
    }

    pub(crate) fn make_interactive(&self) {
        self.is_interactive.store(true, SeqCst);
    }

    pub(crate) fn begin_statement(&self) -> Cancel {
        self.running().insert(Cancel::default()).clone()
    }

    /// Whether the shell is to end too.
    pub(crate) fn end_statement(&self) -> bool {
        *self.running() = None;
        self.is_ending.load(SeqCst)
    }
}
