//! Waiting for DataFusion without the GIL, and with an ear for Ctrl-C.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use tokio::runtime::{Builder, Runtime};

use crate::error::Result;

const BETWEEN_SIGNAL_CHECKS: Duration = Duration::from_millis(50);
/// DataFusion's planner recurses once for each level of a query.
const STACK_BYTES: usize = 64 << 20;

/// With the process that made it.
static RUNTIME: Mutex<Option<(u32, &'static Runtime)>> = Mutex::new(None);

/// An operator that never yields keeps its thread, so later statements then get a new runtime.
fn leave_if_busy(runtime: &Runtime) {
    let is_idle = (0..5).any(|_| {
        std::thread::sleep(BETWEEN_SIGNAL_CHECKS);
        runtime.metrics().num_alive_tasks() == 0
    });
    if !is_idle {
        *RUNTIME.lock().unwrap_or_else(PoisonError::into_inner) = None;
    }
}

/// A forked process has none of its parent's threads, and so makes a runtime of its own.
fn runtime() -> PyResult<&'static Runtime> {
    let mut known = RUNTIME.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, runtime)) = known.filter(|&(process, _)| process == std::process::id()) {
        return Ok(runtime);
    }
    let runtime =
        Builder::new_multi_thread().thread_stack_size(STACK_BYTES).enable_all().build()?;
    Ok(known.insert((std::process::id(), Box::leak(Box::new(runtime)))).1)
}

pub(crate) fn wait<T: Send + 'static>(
    py: Python,
    work: impl Future<Output = datafusion::common::Result<T>> + Send + 'static,
) -> Result<T> {
    // Short waits, one after another, have to hear it too.
    py.check_signals()?;
    let (sender, receiver) = channel();
    let runtime = runtime()?;
    let task = runtime.spawn(async move { drop(sender.send(work.await)) });
    py.detach(move || {
        loop {
            match receiver.recv_timeout(BETWEEN_SIGNAL_CHECKS) {
                Ok(result) => return Ok(result?),
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(PyRuntimeError::new_err("a library failed on this input").into());
                }
                Err(RecvTimeoutError::Timeout) => {
                    let signals = Python::try_attach(|py| py.check_signals()).unwrap_or(Ok(()));
                    signals.inspect_err(|_| {
                        task.abort();
                        leave_if_busy(runtime);
                    })?;
                }
            }
        }
    })
}
