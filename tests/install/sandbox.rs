//! A throwaway copy of this system, with its own files, users, processes and network.
//!
//! All that is written goes to memory. It is gone, and every process with it, once the sandbox's
//! first process finds its input closed. So nothing outlives even a test that is killed.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Output, Stdio};

use tempfile::TempDir;

use crate::support::{Program, eventually};

const SET_UP: &str = r#"
    mount -t tmpfs tmpfs "$1"
    cd "$1"
    mkdir upper work root
    mount -t overlay -o lowerdir=/,upperdir=upper,workdir=work overlay root
    mount -t proc proc root/proc
    for folder in dev run tmp mnt; do mount -t tmpfs tmpfs root/$folder; done
    cp -a /dev/{null,zero,random,urandom} root/dev/
    ln -s /proc/self/fd root/dev/fd
    mkdir root/mnt/source
    cp -r "$2"/{docs,scripts,tests/install} root/mnt/source/
    cp "$3" root/mnt/tombola
    ip link set lo up
    exec chroot root bash -c 'echo ready; read'
"#;

pub struct Sandbox {
    unshare: Child,
    _mount_point: TempDir,
}

impl Sandbox {
    /// It has `docs`, `scripts` and this folder in `/mnt/source`, and the server as `/mnt/tombola`.
    pub fn new() -> Self {
        let mount_point = TempDir::new().unwrap();
        let mut command = Command::new("unshare");
        command.args(["--mount", "--net", "--pid", "--fork", "bash", "-euc", SET_UP, "set-up"]);
        command.arg(mount_point.path()).arg(env!("CARGO_MANIFEST_DIR"));
        command.arg(Program::Tombola.path()).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut sandbox = Self { unshare: command.spawn().unwrap(), _mount_point: mount_point };
        let mut line = String::new();
        BufReader::new(sandbox.unshare.stdout.take().unwrap()).read_line(&mut line).unwrap();
        assert_eq!(line, "ready\n", "only root can make the sandbox");
        sandbox
    }

    fn output(&self, script: &str) -> Output {
        let unshare = self.unshare.id();
        let first = std::fs::read_to_string(format!("/proc/{unshare}/task/{unshare}/children"));
        let mut command = Command::new("nsenter");
        command.args(["--target", first.unwrap().trim()]);
        command.args(["--mount", "--net", "--pid", "--root", "--wd"]);
        command.args(["bash", "-euo", "pipefail", "-c", script]).env_clear();
        command.env("PATH", "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin");
        command.output().unwrap()
    }

    pub fn succeeds(&self, script: &str) -> bool {
        self.output(script).status.success()
    }

    /// Runs a script that must succeed, and returns what it prints.
    #[track_caller]
    pub fn run(&self, script: &str) -> String {
        let Output { status, stdout, stderr } = self.output(script);
        let [stdout, stderr] = [&stdout, &stderr].map(|bytes| String::from_utf8_lossy(bytes));
        assert!(status.success(), "{script}\n{stdout}{stderr}");
        stdout.trim().into()
    }

    #[track_caller]
    pub fn check(&self, script: &str, expected: &str) {
        assert_eq!(self.run(script), expected, "{script}");
    }

    #[track_caller]
    pub fn await_output(&self, script: &str, expected: &str) {
        eventually(script, || self.output(script).stdout.trim_ascii() == expected.as_bytes());
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        drop(self.unshare.stdin.take());
        self.unshare.wait().ok();
    }
}
