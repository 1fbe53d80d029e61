//! A child process whose output is kept, and which ends when it is dropped.

use std::fs;
use std::process::{Child, Command, ExitStatus, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::NamedTempFile;

use super::wait_for;

pub struct Process {
    description: String,
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        command.stdin(Stdio::null()).stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap());
        Self { description: format!("{command:?}"), child: command.spawn().unwrap(), stdout, stderr }
    }

    /// Runs a command to its end, and returns its standard output. It must succeed.
    #[track_caller]
    pub fn output_of(command: &mut Command) -> String {
        let mut process = Self::spawn(command);
        assert!(process.wait().success(), "{} failed", process.description);
        process.stdout()
    }

    /// Runs a command to its end, and returns its standard error. It must fail, and not by a panic or a signal.
    #[track_caller]
    pub fn error_of(command: &mut Command) -> String {
        let mut process = Self::spawn(command);
        let status = process.wait();
        assert!(matches!(status.code(), Some(1..=100)), "{} ended with {status}", process.description);
        process.stderr()
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn stdout(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stdout).unwrap()).into_owned()
    }

    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stderr).unwrap()).into_owned()
    }

    /// Standard output, then standard error.
    pub fn log(&self) -> String {
        self.stdout() + &self.stderr()
    }

    /// The first whole line of either stream that holds `text`.
    #[track_caller]
    pub fn wait_for_line(&mut self, text: &str) -> String {
        wait_for(&format!("a line with {text:?}"), || {
            let running = self.is_running();
            let log = self.log();
            let found = log.split_inclusive('\n').find(|line| line.contains(text) && line.ends_with('\n'));
            assert!(found.is_some() || running, "the process ended without printing {text:?}");
            found.map(|line| line.trim_end().to_owned())
        })
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        wait_for("the process to end", || self.child.try_wait().unwrap())
    }

    #[track_caller]
    pub fn signal(&mut self, signal: Signal) {
        assert!(self.is_running(), "the process had already ended");
        kill(Pid::from_raw(self.id() as i32), signal).unwrap();
    }

    /// Sends SIGTERM, and expects a clean end.
    #[track_caller]
    pub fn terminate(&mut self) {
        self.signal(Signal::SIGTERM);
        let status = self.wait();
        assert!(status.success(), "SIGTERM gave {status}");
    }

    #[track_caller]
    pub fn kill(&mut self) {
        self.signal(Signal::SIGKILL);
        self.wait();
    }

    pub fn open_descriptors(&self) -> usize {
        fs::read_dir(format!("/proc/{}/fd", self.id())).unwrap().count()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<&str> = log.lines().collect();
            eprintln!("--- {}\n{}", self.description, lines[lines.len().saturating_sub(100)..].join("\n"));
        }
    }
}
