//! The service `ebb.Maintenance`.

use serde_json::json;
use tonic::{Request, Response, Status};

use super::ebb::maintenance_server::Maintenance;
use super::ebb::{PreviewRequest, PreviewResponse};
use super::{Service, actor_of, respond};
use crate::model::json;

#[tonic::async_trait]
impl Maintenance for Service {
    async fn preview(
        &self,
        request: Request<PreviewRequest>,
    ) -> Result<Response<PreviewResponse>, Status> {
        let access = self.datastore.access(actor_of(&request)?, "preview")?;
        let asked = request.get_ref();
        let mut terms = json!({
            "node": asked.node,
            "targeted-adjacency": asked.targeted_adjacency,
            "protocol": asked.protocol,
            "mode": if asked.drain_only { "drain-only" } else { "shutdown" },
            "last-resort": if asked.force { "force" } else { "wait" },
        });
        match (&asked.label[..], &asked.interface[..]) {
            ([], interfaces) => terms["interface"] = json!(interfaces),
            (labels, [interface]) => {
                terms["labels"] = json!({"interface": interface, "label": labels})
            }
            _ => return Err(Status::invalid_argument("labels go with one interface")),
        }
        let output = access.preview(terms).await.map_err(Status::from);
        respond(output.map(|tree| PreviewResponse { json: json::encode_plain(&tree).to_string() }))
    }
}
