"""The method, from the scanned input to the labels. docs/method.md gives the reasons."""

from dataclasses import replace

from gnrfm_scale.pipeline.batches import with_batches
from gnrfm_scale.pipeline.eigenvector_route import fit_by_eigenvectors
from gnrfm_scale.pipeline.factorize import Solver, spectrum_of
from gnrfm_scale.pipeline.features import feature_map_of
from gnrfm_scale.pipeline.fit_job import FitJob
from gnrfm_scale.pipeline.preparation import prepare_samples
from gnrfm_scale.pipeline.rare_clusters import add_rare_clusters, plan_labelling
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.pipeline.tree_route import build, draft_landmarks
from gnrfm_scale.tuning.choice import choose_settings


def fit(job: FitJob) -> Result:
    """The first read has scanned the input, and has drawn the rows for steps 1 to 5."""
    survey = job.survey

    # 1. Prepare the samples: apply log or tf-idf to counts, centre if need be, scale to unit norm.
    prepare, geometry = prepare_samples(survey, job.asked, job.facts)

    # 2. Choose the rank and the whitening at which a small sample clusters best.
    spectrum = spectrum_of(survey, prepare, job.bounds, job.request.seed)
    settings = choose_settings(survey.sample, job.asked, job.bounds, geometry, prepare, spectrum)
    job = job.with_settings(settings)

    # 3. Factorize X = UV + E by AALM. U comes from a sample of the input.
    solver = Solver(survey, prepare, spectrum, settings.solver, job.plan)
    if not settings.affinity.by_tree:
        return fit_by_eigenvectors(job, settings, solver)

    is_final = False
    while not is_final:
        # 4. The factors give each sample its features, less its batch's offsets. Landmarks, the
        #    means of small k-means cells, summarise the features of the drawn rows.
        feature_map = feature_map_of(survey, settings, solver)
        feature_map = with_batches(feature_map, job.batch_draw, survey.input, None, "batches")

        # 5. Link each landmark to its nearest ones, and find small communities in that graph.
        #    Join those into several trees, and keep the best cut into the wanted clusters.
        fitted = build(job, *draft_landmarks(job, settings, feature_map))

        # 6. The second read gives each sample its ‖e‖, and the label that its nearest landmarks
        #    vote for. It runs when its residual is asked for. If that misses the tolerance, the
        #    solver goes on over all samples, and steps 4 to 6 are repeated once.
        labelling = plan_labelling(job, fitted, solver.kept_errors(survey.input))
        is_final = solver.check_on_all(labelling.residual)

    # 7. Badly explained samples may form groups that the drawn rows missed. Those get columns of U
    #    and landmarks. If step 5 then gives them clusters, every sample is labelled again.
    fitted, labelling = add_rare_clusters(job, fitted, labelling, settings.solver.mu_v)

    facts = solver.reported(job.facts)
    facts = replace(facts, rank=solver.rank + fitted.draft.n_added_columns)
    return job.finish(labelling, fitted.graph, facts, fitted.sizes)
