//! Running the service's own listeners.

use std::net::SocketAddr;

use tokio_util::sync::CancellationToken;

use super::{Error, Service, Settings};
use crate::service::http::{
    admin::Admin,
    server::{ADMIN, Listener, PUBLIC},
};

/// A service whose listeners are open.
#[derive(Debug)]
#[must_use]
pub struct Listening {
    pub(crate) service: Service,
    public: Listener,
    admin: Listener,
}

/// A service whose admin listener is open.
#[derive(Debug)]
#[must_use]
pub struct AdminListening {
    service: Service,
    listener: Listener,
}

impl Listening {
    /// The public listener, and the admin one.
    pub(super) fn open_listeners(settings: &Settings) -> Result<[Listener; 2], Error> {
        Ok([
            Listener::open(PUBLIC, settings.listen)?,
            Listener::open(ADMIN, settings.admin_listen)?,
        ])
    }

    pub(super) fn new(service: Service, [public, admin]: [Listener; 2]) -> Self {
        Self { service, public, admin }
    }

    /// Where the notification routes are.
    pub fn public_address(&self) -> SocketAddr {
        self.public.address
    }

    /// Where the metrics, the admin API and the console are.
    pub fn admin_address(&self) -> SocketAddr {
        self.admin.address
    }

    /// Serves and does the background work until `stop` ends. It then stops accepting, and gives
    /// requests and deliveries in flight `shutdown_grace` to finish.
    ///
    /// # Errors
    /// When a listener fails.
    pub async fn run_until(self, stop: impl Future<Output = ()>) -> Result<(), Error> {
        let Self { service, public, admin } = self;
        let store = &service.instance.settings.database;
        tracing::info!(public = %public.address, admin = %admin.address, %store, "listening");

        let stopping = CancellationToken::new();
        let routes = service.public.clone();
        let grace = service.instance.settings.shutdown_grace;
        let (public, admin, (), ()) = tokio::join!(
            public.serve(move |config| routes.mount_all(config), &stopping, grace),
            service.serve_admin(admin, &stopping),
            service.work_until(stopping.cancelled()),
            cancel_after(stop, &stopping),
        );
        public.and(admin)
    }
}

impl AdminListening {
    pub(super) fn open(service: Service) -> Result<Self, Error> {
        let listener = Listener::open(ADMIN, service.instance.settings.admin_listen)?;
        Ok(Self { service, listener })
    }

    /// Where the metrics, the admin API and the console are.
    pub fn address(&self) -> SocketAddr {
        self.listener.address
    }

    /// Serves until `stop` ends, and then gives requests in flight `shutdown_grace` to finish. It
    /// does no background work; [`Service::work_until`] does that.
    ///
    /// # Errors
    /// When the listener fails.
    pub async fn run_until(self, stop: impl Future<Output = ()>) -> Result<(), Error> {
        let stopping = CancellationToken::new();
        let serving = self.service.serve_admin(self.listener, &stopping);
        tokio::join!(serving, cancel_after(stop, &stopping)).0
    }
}

impl Service {
    async fn serve_admin(&self, listener: Listener, stop: &CancellationToken) -> Result<(), Error> {
        let admin = Admin::new(self.instance.clone());
        let grace = self.instance.settings.shutdown_grace;
        listener.serve(move |config| Admin::mount(&admin, config), stop, grace).await
    }
}

async fn cancel_after(stop: impl Future<Output = ()>, stopping: &CancellationToken) {
    if stopping.run_until_cancelled(stop).await.is_some() {
        tracing::info!("stopping");
        stopping.cancel();
    }
}

/// Ends at SIGTERM or Ctrl-C. On Unix, both are caught from the moment of this call.
pub(crate) fn stop_signal() -> impl Future<Output = ()> {
    #[cfg(unix)]
    let signals = {
        use tokio::signal::unix::{SignalKind, signal};
        [SignalKind::terminate(), SignalKind::interrupt()].map(signal)
    };
    async move {
        #[cfg(unix)]
        if let [Ok(mut terminate), Ok(mut interrupt)] = signals {
            return tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} };
        }
        if tokio::signal::ctrl_c().await.is_err() {
            std::future::pending::<()>().await;
        }
    }
}
