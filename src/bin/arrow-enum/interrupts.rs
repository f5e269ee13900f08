//! Ctrl-C and termination. A running statement is cancelled first, so that it can clean up.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tokio::runtime::Runtime;
use tokio::sync::Notify;

/// How long a statement has to end before the process does.
const PATIENCE: Duration = Duration::from_secs(3);
const EXIT_STATUS: i32 = 130;

#[derive(Default)]
pub(crate) struct Interrupts {
    is_interactive: AtomicBool,
    is_running: AtomicBool,
    is_cancelled: AtomicBool,
    is_ending: AtomicBool,
    wake: Notify,
}

impl Interrupts {
    pub(crate) fn listen(runtime: &Runtime) -> io::Result<Arc<Self>> {
        let (interrupts, _entered) = (Arc::new(Self::default()), runtime.enter());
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
        Ok(interrupts)
    }

    async fn receive(&self, is_final: bool) {
        let ends = is_final || !self.is_interactive.load(SeqCst);
        self.is_ending.fetch_or(ends, SeqCst);
        self.is_cancelled.store(true, SeqCst);
        self.wake.notify_one();
        if ends {
            if self.is_running.load(SeqCst) {
                tokio::time::sleep(PATIENCE).await;
            }
            std::process::exit(EXIT_STATUS);
        }
    }

    pub(crate) fn make_interactive(&self) {
        self.is_interactive.store(true, SeqCst);
    }

    pub(crate) fn begin_statement(&self) {
        self.is_cancelled.store(false, SeqCst);
        self.is_running.store(true, SeqCst);
    }

    /// Whether the shell is to end too.
    pub(crate) fn end_statement(&self) -> bool {
        self.is_running.store(false, SeqCst);
        self.is_ending.load(SeqCst)
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(SeqCst)
    }

    /// Waits until the running statement is cancelled.
    pub(crate) async fn next(&self) {
        while !self.is_cancelled() {
            self.wake.notified().await;
        }
    }
}
