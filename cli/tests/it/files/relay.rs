//! A relay between a command and its server, which picks the moment at which something happens.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

/// The `nth` request that holds `mark`.
pub(super) struct Moment<'a> {
    pub(super) mark: &'a str,
    pub(super) nth: usize,
}

#[derive(PartialEq)]
pub(super) enum Answer {
    Passes,
    /// The relay hangs up in its place.
    IsLost,
}

impl Moment<'_> {
    /// Gives `command` the relay's address. The request waits there for `meanwhile`, and then goes on to `url`.
    pub(super) fn relay<T>(
        self,
        url: &str,
        meanwhile: impl FnOnce() -> Answer + Send,
        command: impl FnOnce(&str) -> T,
    ) -> T {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let server = TcpStream::connect(url.trim_start_matches("http://")).unwrap();
        let (is_lost, mut meanwhile) = (AtomicBool::new(false), Some(meanwhile));
        let (mut tail, mut seen) = (Vec::new(), 0);
        let watch = |piece: &[u8]| {
            tail.extend_from_slice(piece);
            seen += String::from_utf8_lossy(&tail).matches(self.mark).count();
            tail.drain(..tail.len().saturating_sub(self.mark.len() - 1));
            if let Some(meanwhile) = meanwhile.take_if(|_| seen >= self.nth) {
                is_lost.store(meanwhile() == Answer::IsLost, Ordering::SeqCst);
            }
            true
        };
        thread::scope(|scope| {
            scope.spawn(|| {
                let (client, _) = listener.accept().unwrap();
                thread::scope(|scope| {
                    scope.spawn(|| pass_on(&server, &client, |_| !is_lost.load(Ordering::SeqCst)));
                    pass_on(&client, &server, watch);
                });
            });
            let outcome = command(&address.to_string());
            // Frees the relay, should the command never have connected.
            drop(TcpStream::connect(address));
            outcome
        })
    }
}

/// Copies until `from` ends or a piece may not pass, and then hangs up on `to`.
fn pass_on(mut from: &TcpStream, mut to: &TcpStream, mut may_pass: impl FnMut(&[u8]) -> bool) {
    let mut piece = vec![0; 1 << 16];
    let mut copy = || {
        while let length @ 1.. = from.read(&mut piece)? {
            if !may_pass(&piece[..length]) {
                break;
            }
            to.write_all(&piece[..length])?;
        }
        io::Result::Ok(())
    };
    copy().ok();
    to.shutdown(Shutdown::Both).ok();
}
