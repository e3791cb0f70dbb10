//! Ending with the process that started this one, however that ends.
//!
//! A launcher sets [`LIFELINE`] and keeps the other end of our standard input, which the system closes even
//! if the launcher is killed. Ending at once is as safe as any crash.

use std::io;

use yoredb_loadgen::server::LIFELINE;

pub(crate) fn hold() {
    if std::env::var_os(LIFELINE).is_some() {
        std::thread::spawn(|| {
            let _ = io::copy(&mut io::stdin(), &mut io::sink());
            std::process::exit(1);
        });
    }
}
