//! What `sandbox` and `demo` both run on: a throwaway store and secrets, and the stand-in.

use std::{
    fs,
    net::{Ipv4Addr, SocketAddr, TcpListener},
    path::PathBuf,
    sync::Arc,
};

use actix_web::{App, HttpServer, dev::Server, middleware::DefaultHeaders, web};
use anyhow::Result;
use serde_json::json;
use tempfile::TempDir;

use super::{legacy_api, pages, stand_in::StandIn, v2_api};
use crate::service::{Listening, Service};
use crate::{
    cli::samples::{hex_id, secret},
    values::Sha512Key,
};

/// Above the admin API's 64 KiB, once that is form-encoded.
const MAX_BODY: usize = 256 * 1024;

/// Dropping it deletes the store.
pub(in crate::cli) struct TestBed {
    folder: TempDir,
    socket: TcpListener,
    address: SocketAddr,
    api_key: String,
}

impl TestBed {
    pub(in crate::cli) fn new() -> Result<Self> {
        let mut folder = tempfile::Builder::new();
        #[cfg(unix)]
        folder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        let folder = folder.prefix("coinhook-").tempdir()?;
        let socket = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        Ok(Self { folder, address: socket.local_addr()?, socket, api_key: secret() })
    }

    /// The lines of TOML that tie a service to this test bed.
    ///
    /// Notifications from other machines are refused, even if a local proxy forwards them. A real
    /// IPN that was answered 200 here would be lost.
    pub(in crate::cli) fn toml(&self) -> String {
        let address = self.address;
        let store = json!(self.folder.path().join("coinhook.db"));
        format!(
            "sandbox = true\ndatabase = {store}\nreconcile.every = 'off'\n\
             trusted_proxies = ['127.0.0.0/8', '::1']\nallowed_sources = ['127.0.0.0/8', '::1']\n\
             legacy.api_url = 'http://{address}/api.php'\nv2.api_url = 'http://{address}'\n"
        )
    }

    /// The lines of TOML with the keys that the stand-in for the legacy API takes.
    pub(in crate::cli) fn legacy_keys(&self) -> String {
        format!("legacy.public_key = '{}'\nlegacy.private_key = '{}'\n", hex_id(), self.api_key)
    }

    /// Opens the service's listeners, and starts the stand-in.
    pub(in crate::cli) fn open(&self, service: Service) -> Result<(Listening, Arc<StandIn>)> {
        let instance = service.instance.clone();
        let listening = service.listen()?;
        let stand_in = Arc::new(StandIn {
            instance,
            public: listening.public_address(),
            own: self.address,
            api_key: Sha512Key::new(&self.api_key)?,
            books: Default::default(),
        });
        tokio::spawn(serve(stand_in.clone(), self.socket.try_clone()?)?);
        Ok((listening, stand_in))
    }

    /// Writes a settings file with which other commands reach this service and its store.
    pub(in crate::cli) fn publish(&self, listening: &Listening, further: &str) -> Result<PathBuf> {
        let public = listening.public_address();
        let admin = listening.admin_address();
        let file = self.folder.path().join("coinhook.toml");
        let places = format!("listen = '{public}'\nadmin.listen = '{admin}'\n");
        fs::write(&file, [&places, &self.toml(), further].concat())?;
        Ok(file)
    }
}

fn serve(stand_in: Arc<StandIn>, socket: TcpListener) -> Result<Server> {
    let application = move || {
        let policy = "default-src 'none'; style-src 'unsafe-inline'; form-action 'self'";
        App::new()
            .app_data(web::Data::from(stand_in.clone()))
            .app_data(web::PayloadConfig::new(MAX_BODY))
            .wrap(DefaultHeaders::new().add(("content-security-policy", policy)))
            .service(web::resource("/checkout/{id}").get(pages::show_checkout).post(pages::choose))
            .route("/", web::get().to(pages::show_funds))
            .route("/{action:deposit|withdrawal|lose-reply}", web::post().to(pages::act))
            .route("/api.php", web::post().to(legacy_api::respond))
            .default_service(web::to(v2_api::respond))
    };
    Ok(HttpServer::new(application).workers(1).disable_signals().listen(socket)?.run())
}
