//! The service `ebb.Configuration`.

use tonic::{Request, Response, Status};

use super::ebb::configuration_server::Configuration;
use super::ebb::rollback_request::Requests as Asked;
use super::ebb::{
    ExportRequest, ExportResponse, RollbackRequest, RollbackResponse, UnblockRequest,
    UnblockResponse,
};
use super::{Service, actor_of, respond};
use crate::datastore::{Requests, Target};
use crate::model::json;

#[tonic::async_trait]
impl Configuration for Service {
    async fn rollback(
        &self,
        request: Request<RollbackRequest>,
    ) -> Result<Response<RollbackResponse>, Status> {
        let access = self.datastore.access(actor_of(&request)?, "rollback")?;
        let requests = match request.get_ref().requests() {
            Asked::Unspecified => None,
            Asked::Keep => Some(Requests::Keep),
            Asked::RollBack => Some(Requests::RollBack),
        };
        let commit = access.rollback(request.get_ref().commit, requests).await;
        respond(commit.map(|commit| RollbackResponse { commit }).map_err(Status::from))
    }

    async fn unblock(
        &self,
        request: Request<UnblockRequest>,
    ) -> Result<Response<UnblockResponse>, Status> {
        let done = self.datastore.access(actor_of(&request)?, "kill-session")?.unblock().await?;
        let sessions_ended = done.sessions.iter().map(|session| session.0).collect();
        Ok(Response::new(UnblockResponse { commit_undone: done.is_commit_undone, sessions_ended }))
    }

    async fn export(
        &self,
        request: Request<ExportRequest>,
    ) -> Result<Response<ExportResponse>, Status> {
        let access = self.datastore.access(actor_of(&request)?, "get-config")?;
        let tree = match request.get_ref().commit {
            Some(commit) => access.config_of(commit).await?,
            None => access.config(Target::Running).await?,
        };
        Ok(Response::new(ExportResponse { json: json::encode_root(&tree).to_string() }))
    }
}
