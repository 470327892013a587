//! `top`: it reads the counters again and again, `rates` compares two readings, and `screen` draws that.
//!
//! It may use `control`.

mod rates;
mod screen;

use std::{
    sync::atomic::Ordering::Relaxed,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};

use self::{rates::Rates, screen::Screen};
use super::client::Client;
use crate::control::{
    protocol::{Request, Topic},
    report::Report,
};

/// How soon a signal is noticed.
const GLANCE: Duration = Duration::from_millis(50);

/// Show the rates of a running node's ports, SIDs, drops and workers, live; q ends it
#[derive(clap::Args)]
pub struct Top {
    /// The time between two pages
    #[arg(long, short, value_name = "SECONDS", default_value = "1", value_parser = interval)]
    interval: Duration,
    /// Print this many pages one after the other, as when the output is no terminal
    #[arg(long, short, value_name = "N")]
    count: Option<u64>,
    /// Print a line of JSON for each page
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    client: Client,
}

fn interval(text: &str) -> Result<Duration> {
    let interval = super::seconds(text)?;
    ensure!(interval >= 2 * GLANCE, "write 0.1 or more");
    Ok(interval)
}

impl Top {
    pub fn run(self) -> Result<()> {
        let (interrupted, mut old, mut pages) = (super::interruption()?, self.report()?, 0);
        let screen = if self.json || self.count.is_some() { None } else { Screen::open()? };
        screen.iter().try_for_each(|screen| screen.draw(|_| vec!["measuring; q ends it".into()]))?;
        while self.count != Some(pages) {
            let started = Instant::now();
            while started.elapsed() < self.interval {
                let quits = screen.as_ref().map(|screen| screen.wants_to_quit(GLANCE));
                if quits == Some(true) || interrupted.load(Relaxed) {
                    return Ok(());
                }
                quits.is_none().then(|| thread::sleep(GLANCE));
            }
            let new = self.report()?;
            if let Some(rates) = Rates::between(&old, &new) {
                match &screen {
                    Some(screen) => screen.draw(|height| rates.lines(height)),
                    None if self.json => super::print(&serde_json::to_string(&rates)?, false),
                    None => super::print(&(rates.lines(usize::MAX).join("\n") + "\n"), false),
                }?;
                pages += 1;
            }
            old = new;
        }
        Ok(())
    }

    fn report(&self) -> Result<Report> {
        let mut report = None;
        self.client.ask(&Request::Show(Topic::Counters), None, |item| {
            report = Some(item);
            Ok(())
        })?;
        report.context("the node has given no counters")
    }
}
