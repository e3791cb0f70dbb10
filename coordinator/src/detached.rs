//! Work that must run to its end, without the cost of a task for as long as its caller waits for it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::runtime::Handle;

/// Runs in the task that polls it. Dropped before its end, it goes on in a task of its own. It gives `None`
/// if the work panics.
pub(crate) struct Detached<F: Future<Output: Send> + Send + 'static>(Option<Pin<Box<F>>>);

impl<F: Future<Output: Send> + Send + 'static> Detached<F> {
    pub(crate) fn new(work: F) -> Self {
        Self(Some(Box::pin(work)))
    }
}

impl<F: Future<Output: Send> + Send + 'static> Future for Detached<F> {
    type Output = Option<F::Output>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let work = self.0.as_mut().expect("it has not ended");
        let output = match catch_unwind(AssertUnwindSafe(|| work.as_mut().poll(context))) {
            Ok(poll) => Some(ready!(poll)),
            Err(_) => None,
        };
        self.0 = None;
        Poll::Ready(output)
    }
}

impl<F: Future<Output: Send> + Send + 'static> Drop for Detached<F> {
    fn drop(&mut self) {
        if let (Some(work), false, Ok(runtime)) =
            (self.0.take(), std::thread::panicking(), Handle::try_current())
        {
            runtime.spawn(work);
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use tokio::sync::oneshot::channel;

    use super::*;

    #[tokio::test]
    async fn goes_on_without_its_caller() {
        let ((start, started), (finish, finished)) = (channel(), channel());
        assert!(Detached::new(async { finish.send(started.await.unwrap()) }).now_or_never().is_none());
        start.send(7).unwrap();
        assert_eq!(finished.await, Ok(7));
    }

    #[tokio::test]
    async fn a_panic_reaches_its_caller_as_no_answer() {
        assert_eq!(Detached::new(async { panic!("on purpose") }).await, None::<()>);
    }
}
