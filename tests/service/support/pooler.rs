//! A real PgBouncer.

use std::{fs, os::unix::fs::PermissionsExt};

use tempfile::TempDir;
use tokio::process::Command;

use super::{Database, Process, free_port};

pub struct Pooler {
    pub database: Database,
    _process: Process,
    _folder: TempDir,
}

impl Pooler {
    /// All of its clients share `size` connections to the server.
    pub async fn before(database: &Database, mode: &str, size: u32) -> Self {
        let (folder, port, far_port) = (TempDir::new().unwrap(), free_port(), database.port());
        fs::set_permissions(&folder, fs::Permissions::from_mode(0o755)).unwrap();
        let settings = format!(
            "[databases]\n* = host=127.0.0.1 port={far_port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
             listen_port = {port}\nunix_socket_dir =\nauth_type = trust\nauth_file = users\n\
             pool_mode = {mode}\ndefault_pool_size = {size}\n"
        );
        fs::write(folder.path().join("pgbouncer.ini"), settings).unwrap();
        fs::write(folder.path().join("users"), "\"postgres\" \"\"\n").unwrap();
        let mut command = Command::new("pgbouncer");
        if rustix::process::geteuid().is_root() {
            command.args(["-u", "postgres"]);
        }
        let process = Process::listening(command.arg("pgbouncer.ini").current_dir(&folder), port);
        Self { database: database.at(port), _process: process.await, _folder: folder }
    }
}
