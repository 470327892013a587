//! The command line, one file a command.
//!
//! It may use any other part.

mod apply;
mod capture;
mod check;
mod clear;
mod client;
mod decode;
mod generate;
mod log_level;
mod ping;
mod port;
mod reload;
mod replay;
mod run;
mod schema;
mod show;
mod summary;
mod table;
mod top;
mod trace;
mod traceroute;
mod watch;

use std::{
    fmt::Display,
    io::{self, Write},
    process::ExitCode,
    sync::{Arc, atomic::AtomicBool},
};

use anyhow::Result;
use clap::{Parser, Subcommand};

use crate::support::{build, logging};

/// An SRv6 forwarder whose binding SIDs relay errors and congestion notices to the sender
#[derive(Parser)]
#[command(name = "srv6-relay", version, long_version = build::SUMMARY)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Check(check::Check),
    Run(run::Run),
    Show(show::Show),
    Reload(reload::Reload),
    Apply(apply::Apply),
    Port(port::Port),
    Clear(clear::Clear),
    Watch(watch::Watch),
    Trace(trace::Trace),
    Capture(capture::Capture),
    Top(top::Top),
    LogLevel(log_level::LogLevel),
    Ping(ping::Ping),
    Replay(replay::Replay),
    Decode(decode::Decode),
    Traceroute(traceroute::Traceroute),
    Schema(schema::Schema),
    Generate(generate::Generate),
}

/// Runs the `srv6-relay` program on the arguments of this process.
pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    // systemd's journal has times of its own.
    logging::start(matches!(command, Command::Run(_)) && std::env::var_os("JOURNAL_STREAM").is_none());
    let result = match command {
        Command::Check(command) => command.run(),
        Command::Run(command) => command.run(),
        Command::Show(command) => command.run(),
        Command::Reload(command) => command.run(),
        Command::Apply(command) => command.run(),
        Command::Port(command) => command.run(),
        Command::Clear(command) => command.run(),
        Command::Watch(command) => command.run(),
        Command::Trace(command) => command.run(),
        Command::Capture(command) => command.run(),
        Command::Top(command) => command.run(),
        Command::LogLevel(command) => command.run(),
        Command::Ping(command) => command.run(),
        Command::Replay(command) => command.run(),
        Command::Decode(command) => command.run(),
        Command::Traceroute(command) => command.run(),
        Command::Schema(command) => command.run(),
        Command::Generate(command) => command.run(),
    };
    match result {
        Err(error) if !reader_left(&error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

fn seconds(text: &str) -> Result<std::time::Duration> {
    Ok(std::time::Duration::try_from_secs_f64(text.parse()?)?)
}

/// It is set by SIGINT and SIGTERM, for a command that has something to finish.
fn interruption() -> Result<Arc<AtomicBool>> {
    let flag = Arc::new(AtomicBool::new(false));
    for signal in [signal_hook::consts::SIGINT, signal_hook::consts::SIGTERM] {
        // A second one does not wait.
        signal_hook::flag::register_conditional_default(signal, flag.clone())?;
        signal_hook::flag::register(signal, flag.clone())?;
    }
    Ok(flag)
}

/// As `head` does. Errors with a context are about other files than standard output.
fn reader_left(error: &anyhow::Error) -> bool {
    error.chain().count() == 1
        && error.downcast_ref().is_some_and(|error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe)
}

/// Writes a result to standard output, for a person or for a script.
fn print(result: &(impl Display + serde::Serialize), json: bool) -> Result<()> {
    let text = if json { serde_json::to_string(result)? } else { result.to_string() };
    Ok(writeln!(io::stdout(), "{text}")?)
}
