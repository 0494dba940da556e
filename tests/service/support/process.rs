//! Ports, child processes and plain HTTP.

use std::{
    net::TcpListener,
    process::Stdio,
    sync::atomic::{AtomicU32, Ordering::Relaxed},
    time::Duration,
};

use reqwest::{RequestBuilder, header::HeaderMap};
use rustix::process::{Pid, Signal, kill_process, kill_process_group};
use tokio::{
    net::TcpStream,
    process::{Child, Command},
};

use super::{Value, eventually};

/// Below the range that the system hands out, so that a restarted server finds its port free.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let next = || {
        10_000
            + (std::process::id().wrapping_mul(997) % 22_000 + TAKEN.fetch_add(1, Relaxed)) % 22_000
    };
    std::iter::repeat_with(next)
        .map(|port| port as u16)
        .find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok())
        .unwrap()
}

/// A process that dies, with its children, when this is dropped.
pub struct Process(Child, Pid);

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let child = command
            .stdin(Stdio::null())
            .process_group(0)
            .spawn()
            .unwrap_or_else(|error| panic!("{command:?}: {error}"));
        let pid = Pid::from_raw(child.id().unwrap().cast_signed()).unwrap();
        Self(child, pid)
    }

    pub async fn listening(command: &mut Command, port: u16) -> Self {
        let process = Self::spawn(command.stdout(Stdio::null()).stderr(Stdio::null()));
        eventually(&format!("{command:?}"), async || {
            TcpStream::connect(("127.0.0.1", port)).await.is_ok()
        })
        .await;
        process
    }

    pub fn has_ended(&mut self) -> bool {
        self.0.try_wait().unwrap().is_some()
    }

    pub fn id(&self) -> Pid {
        self.1
    }

    pub async fn exit_code(&mut self) -> Option<i32> {
        self.0.wait().await.unwrap().code()
    }

    /// Signals it, and gives its exit code.
    pub async fn end(mut self, signal: Signal) -> Option<i32> {
        kill_process(self.1, signal).unwrap();
        self.exit_code().await
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        kill_process_group(self.1, Signal::KILL).ok();
    }
}

#[derive(Debug)]
pub struct Output {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Output {
    pub async fn of(command: &mut Command) -> Self {
        let output = command
            .stdin(Stdio::null())
            .output()
            .await
            .unwrap_or_else(|error| panic!("{command:?}: {error}"));
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            code: output.status.code().unwrap(),
            out: text(output.stdout),
            err: text(output.stderr),
        }
    }

    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, 0, "{self:?}");
        self.out
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    #[track_caller]
    pub fn fails(self, code: i32, saying: &str) -> Self {
        assert!(
            self.code == code && (self.err.contains(saying) || self.out.contains(saying)),
            "wanted {code}, {saying:?}: {self:?}"
        );
        self
    }
}

pub fn http() -> reqwest::Client {
    let builder = reqwest::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none());
    builder.tls_certs_only([]).timeout(Duration::from_secs(30)).build().unwrap()
}

#[derive(Debug, Default)]
pub struct Answer {
    /// 0 when the connection failed.
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Answer {
    pub async fn to(request: RequestBuilder) -> Self {
        let Ok(response) = request.send().await else { return Self::default() };
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        Self { status, headers, text: response.text().await.unwrap_or_default() }
    }

    #[track_caller]
    pub fn expect(self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        serde_json::from_str(&self.text).unwrap()
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }
}
