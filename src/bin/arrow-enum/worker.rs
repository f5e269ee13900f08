//! The threads that statements run on.
//!
//! An operator that never yields cannot be stopped. So after a cancelled statement the shell leaves
//! these threads to end when they can, and goes on with new ones.

use std::io;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Duration;

use datafusion::common::{Result, exec_err};
use futures::future::LocalBoxFuture;
use tokio::runtime::{Builder, Handle};

use crate::allocator::reusing_blocks;
use crate::interrupts::Cancel;

/// DataFusion's planner recurses once for each level of a query.
pub(crate) const STACK_BYTES: usize = 256 << 20;
const BETWEEN_CHECKS: Duration = Duration::from_millis(20);
/// How long a cancelled statement has to clean up before the shell goes on.
const GRACE: Duration = Duration::from_millis(500);

type Job = Box<dyn FnOnce() -> LocalBoxFuture<'static, Result<()>> + Send>;

pub(crate) struct Worker {
    pub(crate) runtime: Handle,
    jobs: Sender<(Job, Cancel)>,
    results: Receiver<Result<()>>,
}

impl Worker {
    pub(crate) fn start() -> io::Result<Self> {
        let runtime =
            Builder::new_multi_thread().thread_stack_size(32 << 20).enable_all().build()?;
        let ((jobs, waiting), (done, results)) = (channel::<(Job, Cancel)>(), channel());
        let worker = Self { runtime: runtime.handle().clone(), jobs, results };
        let run_jobs = move || {
            for (job, cancel) in waiting {
                let result = runtime.block_on(async {
                    tokio::select! {
                        biased;
                        () = cancel.wait() => exec_err!("cancelled"),
                        result = job() => result,
                    }
                });
                done.send(result).ok();
            }
            // A write that was cancelled takes its files back in a task.
            while runtime.metrics().num_alive_tasks() > 0 {
                std::thread::sleep(BETWEEN_CHECKS);
            }
            drop(runtime);
            drop(done);
        };
        std::thread::Builder::new().stack_size(STACK_BYTES).spawn(|| reusing_blocks(run_jobs))?;
        Ok(worker)
    }

    pub(crate) fn run(&mut self, job: Job, cancel: &Cancel) -> Result<()> {
        self.jobs.send((job, cancel.clone())).ok();
        while !cancel.is_set() {
            match self.results.recv_timeout(BETWEEN_CHECKS) {
                Ok(result) if result.is_ok() || !cancel.is_set() => return result,
                Err(RecvTimeoutError::Timeout) => {}
                _ => break,
            }
        }
        let Self { jobs, results, .. } = std::mem::replace(self, Self::start()?);
        drop(jobs);
        // It may have ended just in time. The channel closes once all is cleaned up.
        std::iter::from_fn(|| results.recv_timeout(GRACE).ok())
            .last()
            .unwrap_or(exec_err!("cancelled"))
    }
}
