//! Loopback addresses that stay free while their node is down.
//!
//! On Linux all of 127.0.0.0/8 is loopback, so each cluster has an IP address of its own. Elsewhere it has a
//! random stretch of ports. They lie below those that the system hands out by itself.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};

use anyhow::{Context, Result};
use rand::random_range;

const FIRST_PORT: u16 = 20_000;
const STRETCH: u16 = 200;
const STRETCHES: u16 = 40;
const ATTEMPTS: usize = 100;

#[derive(Debug)]
pub struct Host {
    /// Keeps other clusters from choosing the same.
    _claim: TcpListener,
    last: SocketAddr,
}

impl Host {
    pub fn claim() -> Result<Self> {
        let attempt = |_| {
            let [x, y, z] = [(); 3].map(|()| random_range(1..255));
            let ip =
                if cfg!(target_os = "linux") { Ipv4Addr::new(127, x, y, z) } else { Ipv4Addr::LOCALHOST };
            let last = SocketAddr::from((ip, FIRST_PORT + STRETCH * random_range(0..STRETCHES)));
            Some(Self { _claim: TcpListener::bind(last).ok()?, last })
        };
        (0..ATTEMPTS).find_map(attempt).context("cannot listen on any loopback address")
    }

    /// One that it has never given before. It is not tried out: a child that another thread is starting
    /// would hold on to the socket for a moment.
    pub fn address(&mut self) -> SocketAddr {
        self.last.set_port(self.last.port() + 1);
        self.last
    }
}
