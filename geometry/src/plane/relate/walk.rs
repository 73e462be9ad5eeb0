//! A walk along the paths of one shape, which notes where each node, each stretch between nodes, and each side of a
//! stretch lies in both shapes.

use geo::Coord;

use super::Matrix;
use super::sectors::{Node, Sectors, eastward};
use super::stops::Stop;
use crate::plane::edge::{Edge, Meeting};
use crate::plane::{Location, Path, Prepared, Role};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Owner {
    Own,
    Other,
}

/// An edge that meets the one that is being walked.
#[derive(Clone, Copy)]
struct Contact {
    owner: Owner,
    edge: usize,
    /// Where the two part, if they run together.
    until: Option<Coord>,
}

/// The matrix of what can be seen from the paths of `own`. `busy` has, in order, those of its edges that meet `other`, or
/// that are [tangled](Prepared::tangled_edges). Along any other edge, all stays as it was on the edge before.
pub(super) fn walk(own: &Prepared, other: &Prepared, mut busy: &[usize]) -> Matrix {
    let mut walker = Walker {
        own,
        other,
        own_sectors: Sectors::new(own),
        other_sectors: Sectors::new(other),
        stops: Vec::new(),
        contacts: Vec::new(),
        matrix: Matrix::default(),
    };
    for path in &own.paths {
        let (first, last) = (path.edges.start, path.edges.end - 1);
        walker.own_sectors.start_at(own.edges[first].from);
        walker.other_sectors.start_at(own.edges[first].from);

        let (on_path, later) = busy.split_at(busy.partition_point(|edge| *edge <= last));
        busy = later;
        let inner = on_path.iter().copied().filter(|edge| first < *edge && *edge < last);
        for edge in [first].into_iter().chain(inner).chain((last > first).then_some(last)) {
            walker.walk_edge(path, edge);
        }
    }
    walker.matrix
}

struct Walker<'s> {
    own: &'s Prepared,
    other: &'s Prepared,
    own_sectors: Sectors<'s>,
    other_sectors: Sectors<'s>,
    /// Those of the present edge, each with the contact that begins there.
    stops: Vec<(Stop, Option<Contact>)>,
    /// The edges through the present node.
    contacts: Vec<Contact>,
    matrix: Matrix,
}

impl Walker<'_> {
    fn walk_edge(&mut self, path: &Path, position: usize) {
        let edge = self.own.edges[position];
        self.find_stops(edge);
        let stops = std::mem::take(&mut self.stops);

        let mut back =
            if position == path.edges.start { eastward(edge.from) } else { self.own.edges[position - 1].reversed() };
        self.contacts.clear();
        for together in stops.chunk_by(|a, b| a.0.compare(&b.0, &edge).is_eq()) {
            let vertex = together.iter().find_map(|(stop, _)| stop.vertex());
            let is_at_end = vertex == Some(edge.to);
            // The next edge begins with this node.
            if is_at_end && position + 1 < path.edges.end {
                break;
            }

            self.contacts.extend(together.iter().filter_map(|(_, contact)| *contact));
            self.visit(Node { vertex, back, onward: (!is_at_end).then_some(edge) });
            back = edge.reversed();
        }
        self.stops = stops;
    }

    fn find_stops(&mut self, edge: Edge) {
        self.stops.clear();
        self.stops.extend([edge.from, edge.to].map(|end| (Stop::Vertex(end), None)));
        self.add_contacts(edge, Owner::Other);
        if self.own.has_area || !self.own.ends.is_empty() {
            self.add_contacts(edge, Owner::Own);
        }
        self.stops.sort_unstable_by(|a, b| a.0.compare(&b.0, &edge));
    }

    fn add_contacts(&mut self, edge: Edge, owner: Owner) {
        let shape = if owner == Owner::Own { self.own } else { self.other };
        shape.tree.for_each_meeting(&edge.extent(), |position| {
            // The shape's own lines matter only where they end.
            let path = shape.path_of(position);
            if owner == Owner::Own && path.role != Role::Ring {
                if position == path.edges.start || position + 1 == path.edges.end {
                    let Edge { from, to } = shape.edges[position];
                    let ends = [from, to].into_iter().filter(|end| edge.meeting(&Edge::new(*end, *end)).is_some());
                    self.stops.extend(ends.map(|end| (Stop::Vertex(end), None)));
                }
                return;
            }

            let contact = |until| Some(Contact { owner, edge: position, until });
            match edge.meeting(&shape.edges[position]) {
                None => {}
                Some(Meeting::Cross(_)) => self.stops.push((Stop::Crossing(shape.edges[position]), contact(None))),
                Some(Meeting::Touch(at)) => self.stops.push((Stop::Vertex(at), contact(None))),
                Some(Meeting::Overlap(shared)) => {
                    let Edge { from, to } = if edge == edge.rising() { shared } else { shared.reversed() };
                    self.stops.extend([(Stop::Vertex(from), contact(Some(to))), (Stop::Vertex(to), None)]);
                }
            }
        });
    }

    /// Notes a node, and the stretch that follows it.
    fn visit(&mut self, node: Node) {
        let is_on_other = edges_of(&self.contacts, Owner::Other).next().is_some();
        let (in_own, own_sides) = self.own_sectors.pass(node, edges_of(&self.contacts, Owner::Own), true);
        let (in_other, other_sides) =
            self.other_sectors.pass(node, edges_of(&self.contacts, Owner::Other), is_on_other);
        self.matrix.note(in_own, in_other, 0);
        if node.onward.is_none() {
            return;
        }

        self.contacts.retain(|contact| contact.until.is_some() && contact.until != node.vertex);
        let is_along_other = edges_of(&self.contacts, Owner::Other).next().is_some();
        self.matrix.note(own_sides.location(true), other_sides.location(is_along_other), 1);

        let area = |is_covered| if is_covered { Location::Interior } else { Location::Exterior };
        self.matrix.note(area(own_sides.left), area(other_sides.left), 2);
        self.matrix.note(area(own_sides.right), area(other_sides.right), 2);
    }
}

fn edges_of(contacts: &[Contact], owner: Owner) -> impl Iterator<Item = usize> {
    contacts.iter().filter(move |contact| contact.owner == owner).map(|contact| contact.edge)
}
