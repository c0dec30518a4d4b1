"""Open a result folder in ParaView, with the bulk and the wall on one colour scale.

In a window:     LIUWU_RESULT=results/droplet paraview --script demos/paraview_view.py
As a picture:    pvpython demos/paraview_view.py results/droplet picture.png
"""

import os
import sys

from paraview import simple


def open_series(folder, name):
    path = os.path.abspath(os.path.join(folder, name + ".xdmf"))
    if not os.path.exists(path):
        return None
    return simple.Xdmf3ReaderS(registrationName=name, FileName=[path])


def colour_scale(sources, time):
    """Blue to red, with white between the phases: at 0, or midway for a concentration."""
    ends = []
    for source, field in sources:
        source.UpdatePipeline(time)
        data = source.GetDataInformation().GetPointDataInformation()
        ends += data.GetArrayInformation(field).GetComponentRange(0)
    low, high = min(ends), max(ends)
    centre = 0.0 if low < 0 < high else (low + high) / 2
    reach = max(high - centre, centre - low, 1e-9)
    scale = simple.GetColorTransferFunction("phi")
    scale.AutomaticRescaleRangeMode, scale.ColorSpace = "Never", "RGB"
    blue, white, red = [0.02, 0.19, 0.38], [0.97, 0.97, 0.97], [0.40, 0.0, 0.12]
    scale.RGBPoints = [centre - reach, *blue, centre, *white, centre + reach, *red]
    return scale


def show(folder):
    bulk, wall = open_series(folder, "bulk"), open_series(folder, "surface")
    if bulk is None:
        sys.exit(f"{folder} holds no bulk.xdmf; name the folder that `liuwu run` wrote")
    view, scene = simple.GetActiveViewOrCreate("RenderView"), simple.GetAnimationScene()
    scene.UpdateAnimationUsingDataTimeSteps()
    scene.GoToLast()
    sources = [(bulk, "phi"), (wall, "psi")] if wall else [(bulk, "phi")]
    scale = colour_scale(sources, scene.EndTime)

    bounds = bulk.GetDataInformation().GetBounds()
    is_solid = bounds[5] > bounds[4]
    if is_solid:
        # Cut the bulk open. The wall stays whole to the left of the middle, so that both show.
        middle = [(bounds[2 * axis] + bounds[2 * axis + 1]) / 2 for axis in range(3)]
        for index, normal in enumerate(([0, -1, 0], [1, 0, 0])[: len(sources)]):
            half = simple.Clip(Input=sources[index][0], Invert=1)
            half.ClipType.Origin, half.ClipType.Normal = middle, normal
            sources[index] = half, sources[index][1]
    for source, field in sources:
        display = simple.Show(source, view)
        display.ColorArrayName, display.LookupTable = ["POINTS", field], scale
        display.LineWidth, display.Ambient, display.Diffuse = 10, 0.4, 0.6
        display.SetScalarBarVisibility(view, True)
    bar = simple.GetScalarBar(scale, view)
    bar.Title, bar.ComponentTitle = "phi (bulk), psi (wall)", ""
    if is_solid:
        view.CameraFocalPoint, view.CameraPosition = [0, 0, 0], [0.55, -1, 0.5]
        view.CameraViewUp = [0, 0, 1]
    simple.ResetCamera(view)
    return view


result = os.environ.get("LIUWU_RESULT")
arguments = [result] if result else sys.argv[1:]
if not arguments:
    sys.exit(__doc__)
result_view = show(arguments[0])
if len(arguments) > 1:
    result_view.ViewSize = [1100, 700]
    simple.SaveScreenshot(arguments[1], result_view)
else:
    simple.Render(result_view)
